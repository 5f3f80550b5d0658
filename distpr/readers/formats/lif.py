"""Leica's LIF. A part is the name of an image, or its number."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.readers.formats import Stored, choose_part, import_extra, name_axes
from distpr.readers.formats.decoded import decoded
from distpr.schema.header import Header, length, positive


def open_stored(path: Path, part: str | None) -> Stored:
    liffile = import_extra("liffile", "microscopes", path)
    with liffile.LifFile(path) as file:
        names = [image.path for image in file.images]
        # Images may share a name. Those are known by their numbers.
        names = [str(n) if names.count(each) > 1 else each for n, each in enumerate(names)]
        if part and part not in names and part.isdecimal() and int(part) < len(names):
            part = names[int(part)]
        name = choose_part(path.name, part, names)
        image = file.images[names.index(name)]
        sizes, dtype, header = dict(image.sizes), image.dtype, _header(image)
    if not "".join(sizes).endswith(("YX", "YXS")):
        raise InputError(
            f"{path.name}:{name} was scanned along {', '.join(sizes)}. Name an image whose planes "
            "are scans in x and y."
        )
    loops = [letter for letter in sizes if letter not in "YXS"]

    def decode(index: tuple[int, ...]) -> np.ndarray:
        with liffile.LifFile(path) as file:
            return file.images[names.index(name)].frame(**dict(zip(loops, index, strict=True)))

    def read(index: tuple[Any, ...]) -> np.ndarray:
        return decoded(path, (name, index[:-1]), lambda: decode(index[:-1]))[index[-1]]

    return Stored(
        tuple(sizes.values()),
        dtype,
        read,
        axes=name_axes(list(sizes), λ="emission", Λ="excitation"),
        header=header,
        parts=names,
        part=name if len(names) > 1 else None,
    )


def _header(image: Any) -> Header:
    """Read the calibration. The file names bands of detection, but no wavelength."""
    steps = {axis: float(at[1] - at[0]) for axis, at in image.coords.items() if len(at) > 1}
    described = image.xml_element.iterfind("./Data/Image/ImageDescription/Dimensions/*")
    units = {each.get("DimID"): each.get("Unit", "m") for each in described}  # Blank: in pixels.
    x, y, z = (
        length(abs(steps.get(axis, 0)), units.get(number, "m"))
        for number, axis in zip("123", "XYZ", strict=True)
    )
    settings = image.xml_element.find("./Data/Image/Attachment//*[@NumericalAperture]")
    lens = {} if settings is None else settings.attrib
    return Header(
        "LIF metadata",
        pixel=x,
        pixel_height=y,
        z_step=z and math.copysign(z, steps["Z"]),
        numerical_aperture=positive(lens.get("NumericalAperture")),
        refractive_index=positive(lens.get("RefractionIndex")),
    )
