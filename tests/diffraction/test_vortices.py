"""Tests of `distpr.diffraction.vortices`."""

import numpy as np
import pytest
from launching import on_ranks

from distpr.diffraction.vortices import count_vortices
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs


def vortices_in(comm, charge):
    y, x = np.indices((23, 25)) - 11.4
    field = (np.hypot(y, x) < 10) * np.exp(0.05j * x * y + 1j * charge * np.arctan2(y - 3, x))
    rows = Slabs(comm or Communicator(), 23)
    return count_vortices(field[rows.mine], rows, 23)


@pytest.mark.parametrize("ranks", [1, 3])
def test_vortices_are_counted_but_not_a_steep_phase(ranks):
    assert [on_ranks(ranks, vortices_in, charge)[0] for charge in (0, 1)] == [0, 1]
