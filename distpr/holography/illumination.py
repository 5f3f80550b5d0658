"""A smooth flat field from a hologram itself, for a prior that needs an even beam."""

import numpy as np
from numpy.polynomial.legendre import legvander

from distpr.detector.detector import Detector
from distpr.parallel.communicator import Communicator
from distpr.schema.stacks import Stack

BLOCKS = 16
"""The blocks across the frame. Fringes average out within one, and an object spoils only a few."""
DEGREE = 4
"""The degree of the polynomial in the light's logarithm. A Gaussian beam needs 2, and vignetting
4."""
LEAST_UNEVENNESS = 0.003
"""The beam is uneven if the polynomial varies by this share of the light, as an RMS."""
MOST_SCATTER = 0.25
"""The blocks may scatter about the polynomial by this share of its variation. The shadows of
objects follow no polynomial so well."""
OUTLIER = 3.0
"""In standard deviations: blocks further off are taken to hold an object."""

_TERMS = np.add.outer(np.arange(DEGREE + 1), np.arange(DEGREE + 1)) <= DEGREE
"""Which products `[y, x]` of two polynomials are within that degree."""


def smooth_beam(detector: Detector, comm: Communicator) -> Stack | None:
    """Return the first plane's illumination, about 1 on average. None if even, or not smooth."""
    if min(detector.shape) < 4 * BLOCKS:
        return None
    coefficients = comm.on_root(lambda: _fit(detector))
    return None if coefficients is None else beam_profile(coefficients, detector.shape)


def beam_profile(coefficients: np.ndarray, shape: tuple[int, int]) -> Stack:
    """Return the light on a frame, from the Legendre coefficients `[y, x]` of its logarithm."""
    (height, width), degree = shape, len(coefficients) - 1

    def read_rows(plane: int, rows: range) -> np.ndarray:
        y = polynomials(np.array(rows), height, degree)
        x = polynomials(np.arange(width), width, degree)
        return np.exp(np.einsum("yi,ix->yx", y, coefficients @ x.T))

    return Stack("the beam's profile", (1, height, width), is_complex=False, read_rows=read_rows)


def polynomials(pixels: np.ndarray, length: int, degree: int = DEGREE) -> np.ndarray:
    """Return the Legendre polynomials `[pixel, degree]` along a line of `length` pixels."""
    return legvander((2 * pixels + 1) / length - 1, degree)


def _fit(detector: Detector) -> np.ndarray | None:
    """Return the Legendre coefficients `[y, x]` of the beam's logarithm, fitted to clear blocks.

    None if the beam is even, is not smooth, or lights under half of the blocks.
    """
    height, width = detector.shape
    y_edges, x_edges = (np.linspace(0, n, BLOCKS + 1).astype(int) for n in (height, width))
    means = np.empty((BLOCKS, BLOCKS))
    with np.errstate(all="ignore"):
        for block, out in enumerate(means):
            band = detector.intensity(0, range(*y_edges[block : block + 2]))
            sums = np.array([np.nansum(band, axis=0), np.isfinite(band).sum(axis=0)])
            out[:] = np.divide(*np.add.reduceat(sums, x_edges[:-1], axis=1))
        logs = np.log(means).ravel()
    y, x = (polynomials((e[:-1] + e[1:] - 1) / 2, e[-1]) for e in (y_edges, x_edges))
    design, is_lit = np.kron(y, x)[:, _TERMS.ravel()], np.isfinite(logs)
    if is_lit.mean() < 0.5:
        return None
    design, logs = design[is_lit], logs[is_lit]
    is_clear = np.ones(len(logs), bool)
    for _ in range(5):  # Each fit leaves out the blocks that the last one missed.
        solution = np.linalg.lstsq(design[is_clear], logs[is_clear], rcond=None)[0]
        misses = abs(design @ solution - logs)
        scatter = 1.4826 * np.median(misses)  # The standard deviation, if they are normal.
        is_clear = misses <= OUTLIER * scatter
    unevenness = np.std(design @ solution)
    is_even, is_rough = unevenness < LEAST_UNEVENNESS, scatter > MOST_SCATTER * unevenness
    if is_even or is_rough:
        return None
    coefficients = np.zeros(_TERMS.shape)
    coefficients[_TERMS] = solution
    coefficients[0, 0] = 0
    return coefficients
