"""NumPy's .npy, mapped afresh for each read so that its pages do not pile up in memory."""

from pathlib import Path

import numpy as np

from distpr.files.formats import Stored


def open_stored(path: Path, part: str | None) -> Stored:
    def mapped() -> np.ndarray:
        return np.lib.format.open_memmap(path, mode="r")

    header = mapped()
    return Stored(header.shape, header.dtype, lambda index: np.array(mapped()[index]))
