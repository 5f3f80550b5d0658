"""A distributed transform beside NumPy's."""

import numpy as np
import pytest
from reference import available_backends, complex_noise

from distpr.parallel.slabs import as_slice
from distpr.precision import DOUBLE
from distpr.transform import backends
from distpr.transform.grid import GridTransform
from distpr.transform.planner import Planner

needs_mpi4py_fft = pytest.mark.skipif(
    "mpi4py-fft" not in available_backends(), reason="mpi4py-fft is not installed"
)


def transform_error(comm, shape, exchange, real=False):
    """Of a transform and of the way back, against NumPy; and what held the array in between."""
    planner = Planner(comm, backends.choose_backend(comm, "auto"), DOUBLE, exchange=exchange)
    grid, whole = GridTransform(shape, planner, real=real), complex_noise(5, shape)
    whole = whole.real if real else whole
    mine = whole.reshape(-1, shape[-1])[as_slice(grid.rows.mine)]
    field = np.zeros((len(mine), grid.width), complex)
    grid.values(field)[:] = mine
    columns, back = grid.transformed(field, None), np.zeros_like(field)
    expected = np.fft.fftn(whole, norm="ortho")[grid.indices(0, len(columns))]
    grid.add_adjoint(columns, back, None)
    error = max(abs(each).max(initial=0) for each in (columns - expected, back - field))
    return error, type(getattr(grid._half, "_exchange", grid._half))
