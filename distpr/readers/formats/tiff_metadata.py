"""The calibration that OME, ImageJ, Micro-Manager, Zeiss and MetaMorph store in a TIFF."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from distpr.readers.formats import Index, Stored
from distpr.readers.formats.stage import DEFAULT_STEP, with_positions
from distpr.schema.header import PRINTED_DPI, Header, is_printed, length, positive

IMMERSIONS = {"Air": 1.0, "Water": 1.333, "WaterDipping": 1.333, "Glycerol": 1.47, "Oil": 1.518}
"""The usual indices, for a file that names its immersion but gives none."""
COARSEST_PIXEL = 20e-6
"""In metres. A plain TIFF's resolution is meant for printing, unless its pixel is finer than this.
"""
COARSEST_BINNED = 200e-6
"""In metres, of a camera's binned pixel. Tags that give a coarser one count by another unit."""
INCH, CENTIMETRE = 2, 3
"""Values of the tag ResolutionUnit."""
MICRO_MANAGER = 51123
"""The number of the tag in which Micro-Manager describes each plane."""


def with_metadata(
    stored: Stored, file: tifffile.TiffFile, series: Any, page_of: dict[Index, Any]
) -> Stored:
    """Return the array with the calibration that its flavour of TIFF states.

    `page_of` has the page of each plane, or None.
    """
    stored = _with_flavour(stored, file, series)
    if series.kind == "ome" or not isinstance(series.keyframe.tags.valueof(MICRO_MANAGER), dict):
        return stored
    return replace(stored, header=_micro_manager_header(stored, file, series.keyframe, page_of))


def _with_flavour(stored: Stored, file: tifffile.TiffFile, series: Any) -> Stored:
    if series.kind == "ome":
        return _with_ome(stored, file, series)
    if series.kind == "lsm":
        return replace(stored, header=_lsm_header(file.lsm_metadata or {}))
    if series.kind == "stk":
        return replace(stored, header=_stk_header(file.stk_metadata or {}))
    if file.is_imagej:
        return with_imagej(stored, file.imagej_metadata or {}, series.keyframe)
    x, y = _pixel_sides(series.keyframe, "cm")
    is_in_centimetres = series.keyframe.tags.valueof("ResolutionUnit") == CENTIMETRE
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


def _pixel_sides(page: Any, unit: str, amount: float = 1.0) -> list[float | None]:
    """Return a pixel's width and height in metres, from tags in pixels per `amount` of `unit`."""
    ratios = (page.tags.valueof(name, (0, 1)) for name in ("XResolution", "YResolution"))
    return [length(amount * units / pixels, unit) if pixels else None for pixels, units in ratios]


def _imagej_sides(page: Any, unit: str) -> list[float | None]:
    """Return a pixel's width and height in metres, in a file whose ImageJ text names a `unit`.

    ImageJ's tags count pixels for each such unit. Micro-Manager's count them for each centimetre,
    as the tags themselves say, and keep the text's unit for display.
    """
    tagged, by_cm = page.tags.valueof("ResolutionUnit"), _pixel_sides(page, "cm")
    by_inch = _pixel_sides(page, "cm", 2.54)
    by_tag = {INCH: by_inch, CENTIMETRE: by_cm}.get(tagged, [None, None])
    if is_printed(by_tag[0]):
        return by_tag
    if is_printed(by_inch[0], PRINTED_DPI[:2]):  # A screen's, whose unit was lost.
        return by_inch
    if length(1, unit) in (1e-6, None):
        if tagged == CENTIMETRE and by_cm[0] == 0.01:  # Micro-Manager's for no calibration.
            return [None, None]
        if by_tag[0] and by_tag[0] < (COARSEST_BINNED if tagged == CENTIMETRE else COARSEST_PIXEL):
            return by_tag
    return _pixel_sides(page, unit)


def _signed_length(value: Any, unit: str) -> float | None:
    """Return a header's value in metres, or None unless it is a length other than zero."""
    size = length(abs(value), unit) if isinstance(value, int | float) else None
    return size and math.copysign(size, value)


def _micro_manager_header(
    stored: Stored, file: tifffile.TiffFile, first: Any, page_of: dict[Index, Any]
) -> Header:
    """Refine a header by Micro-Manager's own record of the pixel, the step and the stage."""
    summary = (file.micromanager_metadata or {}).get("Summary") or {}
    record, header = first.tags.valueof(MICRO_MANAGER), stored.header
    header = replace(header, source="Micro-Manager metadata")
    stated = record.get("PixelSizeUm", summary.get("PixelSize_um"))
    if stated is not None:  # The tags are rounded, and hold a default where this is zero.
        header = replace(header, pixel=length(stated, "um"), pixel_height=None)
    if "z" not in stored.axes:
        return header
    header = replace(header, z_step=_signed_length(summary.get("z-step_um"), "um") or header.z_step)
    axis, positions = stored.axes.index("z"), []
    for index, page in page_of.items():
        if sum(index) == index[axis]:  # The first entry along every other axis.
            is_here = page is not None and page.parent is file and page.offset
            record = page.aspage().tags.valueof(MICRO_MANAGER) if is_here else None
            at = record.get("ZPositionUm") if isinstance(record, dict) else None
            positions.append(1e-6 * at if isinstance(at, int | float) else np.nan)
    return with_positions(header, positions)


def with_imagej(stored: Stored, metadata: dict[str, Any], page: Any) -> Stored:
    """Return the array with ImageJ's spacings, and any linear calibration of values applied."""
    unit, z_unit = (
        str(metadata.get(name, metadata.get("unit"))).replace("\\u00B5", "u")
        for name in ("unit", "zunit")
    )
    (x, y), step = _imagej_sides(page, unit), _signed_length(metadata.get("spacing"), z_unit)
    header = Header("ImageJ metadata", pixel=x, pixel_height=y, z_step=step)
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
    step = _signed_length(float(np.ravel(metadata.get("ZDistance", 0))[0]), "um")
    return Header("STK metadata", pixel=x, pixel_height=y, z_step=step)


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
        header=with_positions(replace(header, z_step=z), _ome_positions(pixels, z)),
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


def _ome_positions(pixels: ElementTree.Element, step: float | None) -> list[float]:
    """Return the stage's position at each z, in metres, or NaN where none is stated.

    Bio-Formats calls a unit that it does not know "reference frame". Stages mostly count
    micrometres, which is a better guess than a `step` that is only the default.
    """
    positions: dict[int, float] = {}
    for plane in pixels.findall("{*}Plane"):
        name = plane.get("PositionZUnit", "um")
        unit = length(1, "um" if (name, step) == ("reference frame", DEFAULT_STEP) else name)
        if unit and (text := plane.get("PositionZ")):
            positions.setdefault(int(plane.get("TheZ", 0)), float(text) * unit)
    return [positions.get(n, np.nan) for n in range(int(pixels.get("SizeZ", 1)))]
