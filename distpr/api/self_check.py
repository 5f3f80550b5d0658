"""A quick check of the distributed pipeline against plain NumPy."""

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.runs.solver import Solver
from distpr.schema.settings import Settings
from distpr.wavefront import Wavefront

TOLERANCE = 1e-10
"""The largest deviation that passes: far above rounding, and far below the values, of modulus 1."""


def check_backend(name: str, comm: Communicator) -> float:
    """Return how far one Gerchberg-Saxton iteration with a back end deviates from NumPy's.

    The grid is oblong and has an odd side, so that mistakes in axes and centring show.
    """
    generator = np.random.default_rng(0)
    truth, start = np.exp(2j * np.pi * generator.random((2, 45, 62)))
    modulus = abs(np.fft.fft2(truth, norm="ortho"))
    projected = modulus * np.exp(1j * np.angle(np.fft.fft2(start, norm="ortho")))
    expected = np.exp(1j * np.angle(np.fft.ifft2(projected)))

    problem = Wavefront(np.fft.fftshift(modulus**2), aperture=np.ones(truth.shape))
    settings = Settings(method="sequential", iterations=1, start=start, backend=name)
    solver = Solver.set_up(problem, settings.resolved(), comm)
    run = solver.begin()
    solver.finish(run)
    deviation = abs(run.state.x - expected[as_slice(solver.model.space.rows.mine)])
    return float(np.max(comm.gather_all(deviation.max(initial=0))))
