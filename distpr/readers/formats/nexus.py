"""The conventions of NeXus and of detectors' master files: which dataset is the data, which
pixels are bad, and what the instrument was."""

import math
import re
from collections.abc import Mapping
from typing import Any

import h5py
import numpy as np

from distpr.readers.formats.hdf5_files import member, text_of
from distpr.readers.formats.own_masks import numbers_in
from distpr.schema.header import Header, length, positive

BAD_BITS = 0xFFFF
"""The bits of a `pixel_mask` that reject a pixel. The higher ones only describe it."""

_NUMBERED = re.compile(r"data_(\d{4,})")
_MASK = re.compile(r".*/pixel_mask(_\d+)?")
_CALIBRATION = re.compile(r".*/(pixel_mask(_\d+)?|flatfield(_errors?)?|detectorSpecific/.*)")

Datasets = Mapping[str, Any]
"""Datasets by their paths. None stands for a broken link."""


def numbered_links(group: Any) -> list[str]:
    """Return the names, from `data_000001` on, over which a detector spreads a scan.

    Numbers that the group skips are included.
    """
    keys = list(group) if isinstance(group, h5py.Group) else []
    digits = sorted(match[1] for match in map(_NUMBERED.fullmatch, keys) if match)
    if not digits or int(digits[-1]) - int(digits[0]) >= 2 * len(digits):
        return []  # Such numbers count no files: they may be times or settings.
    return [f"data_{n:0{len(digits[0])}}" for n in range(int(digits[0]), int(digits[-1]) + 1)]


def is_mask(name: str) -> bool:
    """Whether a dataset's path is that of a detector's pixel mask."""
    return bool(_MASK.fullmatch(name))


def is_calibration(name: str) -> bool:
    """Whether a dataset's path is that of a mask, a flat field or a detector's own setting."""
    return bool(_CALIBRATION.fullmatch(name))


def default_signal(file: h5py.File) -> str | None:
    """The dataset to which the attributes `default` and `signal` lead."""
    group, name = file, ""
    for _ in range(16):  # The attributes could lead round in a circle.
        if signal := text_of(group.attrs.get("signal")):
            return f"{name}/{signal}"
        step = text_of(group.attrs.get("default"))
        if not step or not isinstance(found := member(group, step), h5py.Group):
            break
        group, name = found, step if step.startswith("/") else f"{name}/{step}"
    return name or None


def is_signal(file: h5py.File, name: str) -> bool:
    """Whether its group, or in the older way the dataset itself, calls it the signal."""
    group, _, key = name.rpartition("/")
    marked = text_of(getattr(member(file, name), "attrs", {}).get("signal")) == "1"
    return marked or text_of(file[group or "/"].attrs.get("signal")) == key


def _has_frame(mask: Any, frame: tuple[int, ...]) -> bool:
    sides = [size for size in getattr(mask, "shape", None) or () if size != 1]
    return sides[-2:] == [size for size in frame if size != 1]


def detector_of(datasets: Datasets, data: Any, frame: tuple[int, ...]) -> str | None:
    """The group of the detector that recorded `data`: the one that holds it, or the only one."""
    groups = {
        name.rpartition("/")[0].removesuffix("/detectorSpecific")
        for name, dataset in datasets.items()
        if name.endswith(("/x_pixel_size", "/saturation_value", "/underload_value"))
        or (is_mask(name) and _has_frame(dataset, frame))
    }
    holding = [group for group in groups if datasets.get(f"{group}/data") == data]
    groups -= {inner for inner in groups for outer in groups if inner.startswith(f"{outer}/")}
    others = [group for group in groups if f"{group}/data" not in datasets]
    found = holding or (groups if len(groups) == 1 and others else [])
    return min(found) if found else None


def underload(datasets: Datasets, detector: str | None) -> float:
    """The least value that a detector can measure. Lower ones mark its gaps."""
    return _exact(datasets.get(f"{detector}/underload_value"), -math.inf)


def read_header(datasets: Datasets, detector: str | None) -> Header:
    """Read the wavelength, and the pixel size and saturation in the group `detector`."""
    wavelengths = {
        metres(dataset)
        for name, dataset in datasets.items()
        if name.endswith(("/incident_wavelength", "/monochromator/wavelength"))
    }
    saturation = _exact(datasets.get(f"{detector}/saturation_value"), 0)
    return Header(
        "NeXus metadata",
        pixel=metres(datasets.get(f"{detector}/x_pixel_size")),
        pixel_height=metres(datasets.get(f"{detector}/y_pixel_size")),
        wavelength=wavelengths.pop() if len(wavelengths) == 1 else None,
        saturation=saturation if saturation > 0 else None,
    )


def scalar(dataset: Any) -> float | None:
    """The positive number that a dataset holds, if it holds one alone."""
    is_one = isinstance(dataset, h5py.Dataset) and dataset.size == 1
    return positive(np.ravel(dataset[()])[0]) if is_one else None


def _exact(dataset: Any, default: float) -> float:
    """The one number in a dataset with all its digits, as counts must be compared."""
    is_one = isinstance(dataset, h5py.Dataset) and dataset.size == 1
    return next(iter(numbers_in(dataset[()])), default) if is_one else default


def unit_of(dataset: h5py.Dataset) -> str:
    """The unit that a dataset's attributes name, or no text."""
    names = (name for name in dataset.attrs if str(name).lower() in ("units", "unit"))
    return next((text_of(dataset.attrs[name]) for name in names), "")


def metres(dataset: Any, usual_unit: str = "") -> float | None:
    """Return a scalar dataset in metres. It is in the `usual_unit` if it names none."""
    if not (number := scalar(dataset)):
        return None
    unit = unit_of(dataset) or usual_unit
    return length(number, "angstrom" if unit == "A" else unit)
