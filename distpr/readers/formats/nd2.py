"""Nikon's ND2. Each rank reads a frame whole, with all its channels."""

from pathlib import Path
from typing import Any

import numpy as np

from distpr.readers.formats import STOPPED_EARLY, Stored, import_extra, name_axes
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.stage import with_positions
from distpr.schema.header import Header, length, positive

FOCUS_DRIVE = b"CustomData|Z!"
"""The chunk with the focus drive's position at each frame, in micrometres."""


def open_stored(path: Path, part: str | None) -> Stored:
    nd2 = import_extra("nd2", "microscopes", path)
    with nd2.ND2File(path) as file:
        sizes, dtype, recorded = dict(file.sizes), file.dtype, file.attributes.sequenceCount
        channels = [] if file.is_legacy else file.metadata.channels or []
        header = _header(channels[0], file.experiment) if channels else Header()
        # The library has no public word on which frames are there, and reads others as zeros.
        chunks = None if file.is_legacy else file._rdr.chunkmap
        drive = file._rdr._load_chunk(FOCUS_DRIVE) if FOCUS_DRIVE in (chunks or ()) else b""
    loops = {letter: size for letter, size in sizes.items() if letter not in "CYXS"}
    if not loops and recorded > 1 and chunks:  # A sequence without a plan.
        loops = {"T": recorded}
    frame = {letter: sizes.get(letter, 1) for letter in "CYXS"}
    numbers = {index: number for number, index in enumerate(np.ndindex(*loops.values()))}

    def decode(number: int) -> np.ndarray:
        with file:  # It opens again, and still has its index.
            values = np.array(file.read_frame(number)).reshape(*frame.values())
        return values[..., ::-1]  # It stores blue first.

    def is_recorded(number: int) -> bool:
        return number < recorded and (chunks is None or b"ImageDataSeq|%d!" % number in chunks)

    def read(index: tuple[Any, ...]) -> np.ndarray:
        number = numbers[index[:-2]]
        return decoded(path, number, lambda: decode(number))[index[-2:]]

    note = f"{{}} holds {recorded} frames. Only the {len(numbers)} that its loops name were read."
    positions = _first_stack(np.frombuffer(drive, "<f8", len(drive) // 8), loops)
    return Stored(
        (*loops.values(), *frame.values()),
        dtype,
        read,
        axes=name_axes([*loops, *frame]),
        notes=(note,) if chunks and recorded > len(numbers) else (),
        header=with_positions(header, positions),
        wavelengths=[
            length(each.channel.emissionLambdaNm, "nm") for each in channels if frame["S"] == 1
        ],
        missing={
            (*index, channel): STOPPED_EARLY
            for index, number in numbers.items()
            for channel in range(frame["C"])
            if not is_recorded(number)
        },
    )


def _first_stack(drive: np.ndarray, loops: dict[str, int]) -> list[float]:
    """The positions along z in metres, from those of all frames. Empty if some are not known."""
    if "Z" not in loops:
        return []
    index = [np.arange(size) if letter == "Z" else 0 for letter, size in loops.items()]
    frames = np.ravel_multi_index(index, tuple(loops.values()))
    return (1e-6 * drive[frames]).tolist() if frames[-1] < len(drive) else []


def _header(channel: Any, loops: list[Any]) -> Header:
    volume, microscope = channel.volume, channel.microscope
    x, y, z = (
        length(size, "um") if is_known else None
        for size, is_known in zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
    )
    runs_down = any(each.type == "ZStackLoop" and not each.parameters.bottomToTop for each in loops)
    return Header(
        "ND2 metadata",
        pixel=x,
        pixel_height=y,
        z_step=-z if z and runs_down else z,
        numerical_aperture=positive(microscope.objectiveNumericalAperture),
        refractive_index=positive(microscope.immersionRefractiveIndex),
    )
