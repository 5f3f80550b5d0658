"""Nikon's ND2. Each rank reads a frame whole, with all its channels."""

from pathlib import Path
from typing import Any

import numpy as np

from distpr.files.formats import STOPPED_EARLY, Stored, import_extra, name_axes
from distpr.files.formats.decoded import decoded
from distpr.schema.header import Header, length, positive


def open_stored(path: Path, part: str | None) -> Stored:
    nd2 = import_extra("nd2", "microscopes", path)
    with nd2.ND2File(path) as file:
        sizes, dtype, recorded = dict(file.sizes), file.dtype, file.attributes.sequenceCount
        channels = [] if file.is_legacy else file.metadata.channels or []
        header = _header(channels[0], file.experiment) if channels else Header()
    loops = {letter: size for letter, size in sizes.items() if letter not in "CYXS"}
    frame = {letter: sizes.get(letter, 1) for letter in "CYXS"}
    numbers = {index: number for number, index in enumerate(np.ndindex(*loops.values()))}

    def decode(number: int) -> np.ndarray:
        with file:  # It opens again, and still has its index.
            return np.array(file.read_frame(number)).reshape(*frame.values())

    def read(index: tuple[Any, ...]) -> np.ndarray:
        number = numbers[index[:-2]]
        return decoded(path, number, lambda: decode(number))[index[-2:]]

    return Stored(
        (*loops.values(), *frame.values()),
        dtype,
        read,
        axes=name_axes([*loops, *frame]),
        header=header,
        wavelengths=[length(each.channel.emissionLambdaNm, "nm") for each in channels],
        missing={  # The library would read them as zeros.
            (*index, channel): STOPPED_EARLY
            for index, number in numbers.items()
            for channel in range(frame["C"])
            if number >= recorded
        },
    )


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
