"""CXI. The default part is the first entry's data, and pixels that its mask rejects read as NaN."""

from pathlib import Path

import numpy as np

from distpr.files.formats import Stored, hdf5

HAS_SIGNAL, INSIDE_SUPPORT = 0x1000, 0x10000
"""The bits of a mask that say nothing against a pixel."""
GROUPS = ("/entry_1/data_1", "/entry_1/instrument_1/detector_1", "/entry_1/image_1")


def open_stored(path: Path, part: str | None) -> Stored:
    with hdf5.open_for_reading(path) as file:
        part = part or next((f"{each}/data" for each in GROUPS if f"{each}/data" in file), None)
        data = hdf5.open_stored(path, part)
        group, _, name = (part or "").rpartition("/")
        sharing = [each for each in GROUPS if part and file.get(f"{each}/data") == file[part]]
        masks = [f"{each}/mask" for each in (group, *sharing) if f"{each}/mask" in file]
    if name != "data" or not masks:
        return data
    mask = hdf5.open_stored(path, masks[0])
    if mask.shape != data.shape[-len(mask.shape) :]:
        raise ValueError(f"its mask has the shape {mask.shape}, and its data {data.shape}")

    def read(index: tuple[int | slice, ...]) -> np.ndarray:
        bits = mask.reader(index[len(data.shape) - len(mask.shape) :]).astype(np.int64)
        return np.where(bits & ~(HAS_SIGNAL | INSIDE_SUPPORT), np.nan, data.reader(index))

    return Stored(data.shape, np.result_type(data.dtype, float), read)
