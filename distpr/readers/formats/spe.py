"""Princeton Instruments' SPE, of version 2 or 3. A part is the number of a region of interest.

The frames follow a header of fixed length. In version 3 each may end in time stamps and other
numbers, and only an XML footer tells their layout.
"""

import struct
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np

from distpr.errors import InputError
from distpr.readers.formats import Stored, choose_part

HEADER_BYTES = 4100
TYPES = {0: "<f4", 1: "<i4", 2: "<i2", 3: "<u2", 5: "<f8", 6: "u1", 8: "<u4"}
"""By the number in the header."""
PIXEL_FORMATS = {
    "MonochromeUnsigned16": "<u2",
    "MonochromeUnsigned32": "<u4",
    "MonochromeFloating32": "<f4",
}
"""By the name in the footer."""


@dataclass(frozen=True)
class _Region:
    """A region of interest. `start` counts bytes from the beginning of a frame."""

    start: int
    height: int
    width: int


@dataclass(frozen=True)
class _Layout:
    """Where the pixels lie. `stride` counts the bytes from one frame to the next."""

    dtype: np.dtype
    frames: int
    stride: int
    regions: list[_Region]
    notes: tuple[str, ...] = ()


def open_stored(path: Path, part: str | None) -> Stored:
    layout = _read_layout(path)
    names, notes = [str(n) for n in range(len(layout.regions))], layout.notes
    if part is None and len(names) > 1 and (joined := _one_below_another(layout)):
        region, names = joined, []
        notes += (
            f"{{}} holds {len(layout.regions)} regions of the sensor, which were read one below "
            "the other. To read one, add its number to the name, like ':0'.",
        )
    else:
        part = choose_part(path.name, part, names)
        region = layout.regions[int(part)]

    def read(index: tuple[Any, ...]) -> np.ndarray:
        frame, rows = index
        top, bottom, _ = rows.indices(region.height)
        start = region.start + top * region.width * layout.dtype.itemsize
        offset = HEADER_BYTES + frame * layout.stride + start
        values = np.fromfile(path, layout.dtype, (bottom - top) * region.width, offset=offset)
        return values.reshape(bottom - top, region.width)

    return Stored(
        (layout.frames, region.height, region.width),
        layout.dtype,
        read,
        notes=notes,
        parts=names,
        part=part if len(names) > 1 else None,
    )


def _one_below_another(layout: _Layout) -> _Region | None:
    """All regions as one, if they are equally wide and nothing lies between them."""
    width, height = layout.regions[0].width, 0
    for region in layout.regions:
        if (region.width, region.start) != (width, height * width * layout.dtype.itemsize):
            return None
        height += region.height
    return _Region(0, height, width)


def _read_layout(path: Path) -> _Layout:
    size = path.stat().st_size
    with path.open("rb") as file:
        if len(head := file.read(HEADER_BYTES)) < HEADER_BYTES:
            raise ValueError("it ends within its header")
        end = _field(head, 678, "Q")  # Writers of version 2 may leave anything here.
        footer = _footer(file, end) if HEADER_BYTES <= end < size else None
    layout = _from_header(head) if footer is None else _from_footer(footer)
    needed = HEADER_BYTES + layout.frames * layout.stride
    if footer is None and _field(head, 1992, "f") >= 3 and (end or size != needed):
        if end:
            raise ValueError("its footer is missing")
        raise InputError(
            f"{path.name} has no footer yet, which alone tells where its frames lie. Wait until "
            "the program that writes it has closed it, or export it again."
        )
    if layout.frames < 0 or needed > (size if footer is None else end):
        raise ValueError("it ends before its last frame")
    return layout


def _field(head: bytes, offset: int, form: str) -> Any:
    return struct.unpack_from(f"<{form}", head, offset)[0]


def _footer(file: IO[bytes], start: int) -> ElementTree.Element | None:
    """The footer's description of a frame, if a footer begins at byte `start`."""
    file.seek(start)
    if b"<SpeFormat" not in file.read(256):
        return None
    file.seek(start)
    for _, element in ElementTree.iterparse(file):  # The rest is long, and of no use here.
        if element.tag.endswith("DataBlock") and element.get("type") in ("Frame", "Readout"):
            return element
    raise ValueError("its footer describes no frame")


def _from_header(head: bytes) -> _Layout:
    width, kind, height = _field(head, 42, "H"), _field(head, 108, "h"), _field(head, 656, "H")
    if kind not in TYPES:
        raise ValueError(f"{kind} is no type of pixel in SPE")
    dtype, regions = np.dtype(TYPES[kind]), _field(head, 1510, "h")
    note = (
        f"{{}} holds {regions} regions of the sensor, which were read as one frame of {height} "
        f"rows and {width} columns, as its header gives it."
    )
    return _Layout(
        dtype,
        _field(head, 1446, "i"),
        height * width * dtype.itemsize,
        [_Region(0, height, width)],
        (note,) if regions > 1 else (),
    )


def _from_footer(frame: ElementTree.Element) -> _Layout:
    if (kind := frame.attrib["pixelFormat"]) not in PIXEL_FORMATS:
        raise NotImplementedError(f"its pixels are {kind}")
    dtype, regions, start = np.dtype(PIXEL_FORMATS[kind]), [], 0
    for block in frame.iterfind("{*}DataBlock[@type='Region']"):
        height, width = int(block.attrib["height"]), int(block.attrib["width"])
        regions.append(_Region(start, height, width))
        start += max(int(block.get("stride", 0)), height * width * dtype.itemsize)
    stride = int(frame.get("stride", start))
    if stride < start:
        raise ValueError("its regions do not fit into its frames")
    return _Layout(dtype, int(frame.attrib["count"]), stride, regions)
