"""What makes a result file a CXI file too: an entry that points to its field."""

from collections.abc import Mapping

import h5py
import numpy as np

from distpr.readers.formats.cxi import INSIDE_SUPPORT
from distpr.results.slab_file import SlabFile

IMAGE = "/entry_1/image_1"


def write_cxi_entry(
    file: SlabFile, field: str, shape: tuple[int, ...], rows: range, maps: Mapping[str, np.ndarray]
) -> None:
    """Write CXI's entry, with links to the dataset `field` and any support as its mask."""
    file.write_table("cxi_version", 160)  # Version 1.6.
    texts = {"data_space": "real", "data_type": "electron density", "is_fft_shifted": 0}
    for name, value in texts.items():
        file.write_table(f"{IMAGE}/{name}", value)
    for link in (f"{IMAGE}/data", "/entry_1/data_1/data"):
        file.write_link(link, h5py.SoftLink(field))
    if "support" in maps:
        file.write_rows(f"{IMAGE}/mask", shape, rows, maps["support"] * np.uint32(INSIDE_SUPPORT))
