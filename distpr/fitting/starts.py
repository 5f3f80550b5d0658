"""First guesses. Each depends on its seed alone, never on how the rows are split."""

import numpy as np


def random_phases(seed: int | list[int], rows: range, width: int) -> np.ndarray:
    """Return phases `[row, x]` in radians, uniform on [0, 2 pi).

    They are these rows of the array that `default_rng(seed)` would draw whole.
    """
    bits = np.random.PCG64(seed).advance(rows.start * width)
    return 2 * np.pi * np.random.Generator(bits).random((len(rows), width))
