"""The calibration that OME, ImageJ, Zeiss and MetaMorph store in a TIFF."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from distpr.files.formats import Stored
from distpr.schema.header import Header, length, positive

IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
"""The usual indices, for a file that names its immersion but gives none."""
COARSEST_PIXEL = 20e-6
"""In metres. A plain TIFF's resolution is meant for printing, unless its pixel is finer than this.
"""
STAGE_JITTER = 0.25
"""A fraction of the z step. Positions that lie this near to even ones differ only by the stage's
reading."""


def with_metadata(stored: Stored, file: tifffile.TiffFile, series: Any) -> Stored:
    """Return the array with the calibration that its flavour of TIFF states."""
    if series.kind == "ome":
        return _with_ome(stored, file, series)
    if series.kind == "lsm":
        return replace(stored, header=_lsm_header(file.lsm_metadata or {}))
    if series.kind == "stk":
        return replace(stored, header=_stk_header(file.stk_metadata or {}))
    if file.is_imagej:
        return with_imagej(stored, file.imagej_metadata or {}, series.keyframe)
    x, y = _pixel_sides(series.keyframe, "cm")
    is_in_centimetres = series.keyframe.tags.valueof("ResolutionUnit") == 3
    if is_in_centimetres and x and x < COARSEST_PIXEL:
        return replace(stored, header=Header("TIFF resolution", pixel=x, pixel_height=y))
    return stored


def absent_files(file: tifffile.TiffFile) -> list[str]:
    """Return the files that an OME-TIFF names as part of its set, but that do not exist."""
    if not file.ome_metadata:
        return []
    root = ElementTree.fromstring(file.ome_metadata)
    others = (each for each in root.iterfind(".//{*}UUID") if each.text != root.get("UUID"))
    names = dict.fromkeys(each.get("FileName", "") for each in others)
    return [name for name in names if not Path(file.filehandle.dirname, name).exists()]


def _pixel_sides(page: Any, unit: str) -> list[float | None]:
    """Return a pixel's width and height in metres, from resolution tags in pixels per `unit`."""
    ratios = (page.tags.valueof(name, (0, 1)) for name in ("XResolution", "YResolution"))
    return [length(units / pixels, unit) if pixels else None for pixels, units in ratios]


def with_imagej(stored: Stored, metadata: dict[str, Any], page: Any) -> Stored:
    """Return the array with ImageJ's spacings, and any linear calibration of values applied."""
    unit, z_unit = (
        str(metadata.get(name, metadata.get("unit"))).replace("\\u00B5", "u")
        for name in ("unit", "zunit")
    )
    x, y = _pixel_sides(page, unit)
    header = Header(
        "ImageJ metadata", pixel=x, pixel_height=y, z_step=length(metadata.get("spacing"), z_unit)
    )
    if "cf" not in metadata:
        return replace(stored, header=header)
    if metadata["cf"] != 0:  # ImageJ's number for a straight line.
        note = "ImageJ's curve of calibration in {} was not applied. The stored counts were read."
        return replace(stored, header=header, notes=(*stored.notes, note))
    offset, slope = float(metadata.get("c0", 0)), float(metadata.get("c1", 1))
    note = f"Read {{}} as ImageJ calibrates it: {offset:g} + {slope:g} times the stored number."
    return replace(
        stored,
        dtype=np.dtype(float),
        reader=lambda index: offset + slope * stored.reader(index).astype(float),
        header=replace(header, offset=offset if slope == 1 else None),
        notes=(*stored.notes, note),
    )


def _lsm_header(metadata: dict[str, Any]) -> Header:
    x, y, z = (length(metadata.get(f"VoxelSize{axis}"), "m") for axis in "XYZ")
    return Header("LSM metadata", pixel=x, pixel_height=y, z_step=z)


def _stk_header(metadata: dict[str, Any]) -> Header:
    """Read MetaMorph's calibration.

    MetaMorph gives the distance between planes no unit, but its stages count micrometres.
    """
    unit = metadata.get("CalibrationUnits") if metadata.get("SpatialCalibration") else None
    x, y = (length(metadata.get(f"{axis}Calibration"), unit) for axis in "XY")
    step = float(np.ravel(metadata.get("ZDistance", 0))[0])
    size = length(abs(step), "um")
    return Header(
        "STK metadata", pixel=x, pixel_height=y, z_step=size and math.copysign(size, step)
    )


def _with_ome(stored: Stored, file: tifffile.TiffFile, series: Any) -> Stored:
    """Return the array with the spacings, objective and wavelengths in its OME-XML."""
    root = ElementTree.fromstring(file.ome_metadata or "")
    images, number = root.findall("{*}Image"), [id(each) for each in file.series].index(id(series))
    if len(images) != len(file.series):  # tifffile drops those that have no page.
        images, number = [each for each in images if each.get("Name") == series.name], 0
        if len(images) != 1:
            return stored
    image = images[number]
    (pixels,) = image.findall("{*}Pixels")
    x, y, z = (_ome_length(pixels, f"PhysicalSize{axis}", "um") for axis in "XYZ")
    aperture, index = _ome_objective(root, image)
    header = Header(
        "OME metadata", pixel=x, pixel_height=y, numerical_aperture=aperture, refractive_index=index
    )
    return replace(
        stored,
        header=_with_positions(replace(header, z_step=z), pixels),
        wavelengths=[
            _ome_length(channel, "EmissionWavelength", "nm")
            for channel in pixels.findall("{*}Channel")
        ],
    )


def _ome_length(element: ElementTree.Element, name: str, default_unit: str) -> float | None:
    return length(element.get(name), element.get(f"{name}Unit", default_unit))


def _ome_objective(
    root: ElementTree.Element, image: ElementTree.Element
) -> tuple[float | None, float | None]:
    """The numerical aperture and the immersion's index."""
    settings = next((each.attrib for each in image.findall("{*}ObjectiveSettings")), {})
    objectives = [each.attrib for each in root.iterfind("{*}Instrument/{*}Objective")]
    used = [each for each in objectives if each.get("ID") == settings.get("ID")] or objectives
    objective = used[0] if len(used) == 1 else {}
    usual = IMMERSIONS.get(settings.get("Medium", "")) or IMMERSIONS.get(
        objective.get("Immersion", "")
    )
    return positive(objective.get("LensNA")), positive(settings.get("RefractiveIndex")) or usual


def _with_positions(header: Header, pixels: ElementTree.Element) -> Header:
    """Refine the z step by the stage's positions: which way it ran, and whether evenly."""
    positions: dict[int, float] = {}
    for plane in pixels.findall("{*}Plane"):
        unit = length(1, plane.get("PositionZUnit", "um"))
        if unit and (text := plane.get("PositionZ")):
            positions.setdefault(int(plane.get("TheZ", 0)), float(text) * unit)
    z = np.array([positions.get(n, np.nan) for n in range(int(pixels.get("SizeZ", 1)))])
    if not np.ptp(z) > 0:
        return header
    step = (z[-1] - z[0]) / (len(z) - 1)
    if abs(z - z[0] - step * np.arange(len(z))).max() > STAGE_JITTER * abs(step):
        return replace(header, z_step=None, z_positions=tuple(z.tolist()))
    return replace(header, z_step=math.copysign(header.z_step or float(f"{step:.7g}"), step))
