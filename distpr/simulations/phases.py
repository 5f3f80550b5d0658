"""Random aberrations, in arbitrary units, that look the same at any sampling.

`y` is a column and `x` a row of coordinates that are 1 at the rim.
"""

import numpy as np

from distpr.optics.apertures import hexagon_centres, hexagonal_segments, honeycomb_pitch

PERIOD = 8.0
"""The length after which the screen repeats, in pupil radii: four diameters."""
HARMONICS = 64
"""The screen's highest harmonic, which has 16 cycles across the pupil."""
OUTER_SCALE = 2.0
"""Von Karman's `L0`, in pupil radii."""
GAP = 0.012
"""The gap between segments, in pupil radii."""


def turbulence(y: np.ndarray, x: np.ndarray, seed: int) -> np.ndarray:
    """Return a phase screen `[y, x]` with von Karman's spectrum, `(f^2 + 1 / L0^2)^(-11/6)`."""
    f = np.arange(-HARMONICS, HARMONICS + 1) / PERIOD
    real, imaginary = np.random.default_rng(seed).standard_normal((2, f.size, f.size))
    spectrum = (real + 1j * imaginary) * (f[:, None] ** 2 + f**2 + OUTER_SCALE**-2) ** (-11 / 12)
    # Not BLAS, whose rounding would depend on how many rows are asked for at once.
    rows = np.einsum("yj,jk->yk", np.exp(2j * np.pi * y * f), spectrum)
    return np.einsum("yk,kx->yx", rows, np.exp(2j * np.pi * np.outer(f, x))).real


def segment_errors(y: np.ndarray, x: np.ndarray, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Return where two rings of hexagons are open, and their phase of random pistons and tilts."""
    labels, pitch = hexagonal_segments(y, x, 2, GAP), honeycomb_pitch(2)
    piston, tilt_y, tilt_x = np.random.default_rng(seed).uniform(-1, 1, (3, 19))[:, labels - 1]
    centre_y, centre_x = pitch * hexagon_centres(2).T[:, labels - 1]
    return labels > 1, piston + (tilt_y * (y - centre_y) + tilt_x * (x - centre_x)) / (pitch / 2)
