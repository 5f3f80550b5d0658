"""CXI. The default part is the first entry's data, and pixels that its mask rejects read as NaN."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.readers.formats import Stored, hdf5
from distpr.readers.formats.hdf5_files import broken_link, member, text_of, walk
from distpr.readers.formats.hdf5_links import stored_with_links
from distpr.readers.formats.nexus import metres, scalar, unit_of
from distpr.readers.formats.own_masks import any_of
from distpr.schema.header import Header

BAD_BITS = 0x69F
"""The mask's bits for invalid, saturated, hot, dead, shadowed, untrusted, in a gap, or noisy."""
INSIDE_SUPPORT = 0x10000
"""The mask's bit for a pixel within the object's support."""
GROUPS = ("/entry_1/data_1", "/entry_1/instrument_1/detector_1", "/entry_1/image_1")
"""Where the data is sought, in this order, if no part is named."""
QUANTITIES = {
    "intensity": "intensity",
    "amplitude": "amplitude",
    "unphased amplitude": "amplitude",
    "electron density": "an electron density",
    "autocorrelation": "an autocorrelation",
}
PLANCK_TIMES_C = 1.98644586e-25
"""Planck's constant times the speed of light, in joule metres. CXI gives a photon's energy, and no
wavelength."""
ELECTRONVOLT = 1.602176634e-19
JOULES = {"j": 1.0, "joule": 1.0, "ev": ELECTRONVOLT, "electronvolt": ELECTRONVOLT}
JOULES |= {"kev": 1e3 * ELECTRONVOLT, "kiloelectronvolt": 1e3 * ELECTRONVOLT}
MOST_JOULES = 1e6 * ELECTRONVOLT
"""No photon that forms an image has more. CXI prescribes joules, but writers give eV or keV too."""
MOST_KEV = 100
"""A bare energy from here on is in eV, since coherent beams are softer than this many keV."""
SHOTS = "The planes of {} are separate shots, by its axes, and no scan. images.planes picks some."


def open_stored(path: Path, part: str | None) -> Stored:
    return stored_with_links(path, part, _open_in)


def _open_in(path: Path, file: h5py.File, part: str | None) -> Stored:
    usual = (f"{group}/data" for group in GROUPS)
    name = part or next((n for n in usual if member(file, n) or broken_link(file, n)), None)
    data = replace(hdf5.open_in(path, file, name), parts=() if part else hdf5.images_in(file))
    name = data.part or ""
    if name.endswith("/mask"):
        return replace(data, header=Header(mask_bits=BAD_BITS))
    if not name.endswith("/data") or len(data.shape) < 2:
        return data
    entry = "/" + name.split("/")[1] if name.count("/") > 1 else ""
    datasets = dict(walk(file[entry or "/"], entry))
    groups = _describing(file, datasets, name)
    members = {key: f"{group}/{key}" for group in reversed(groups) for key in file[group or "/"]}
    fields = {key: member(file, each) for key, each in members.items()}
    energy, notes = _photon_energy(datasets)
    notes += [SHOTS] if "shot" in data.axes and data.shape[0] > 1 else []
    masks = [each for each in datasets if each.endswith("/mask")]
    own = [each for each in masks if each.removesuffix("/mask") in groups]
    notes += [hdf5.unused_mask(file, each, data.shape) for each in masks[: 0 if own else 1]]
    data = replace(data, header=_header(fields, energy, data), notes=(*data.notes, *notes))
    return _masked(data, path, file, list({datasets[each] or each: each for each in own}.values()))


def _describing(file: h5py.File, datasets: dict[str, Any], name: str) -> list[str]:
    """The groups that describe the data at `name`, the nearest first.

    They are those that link to it, and the only detector unless it has data of its own.
    """
    sharing = [each for each, dataset in datasets.items() if dataset and dataset == file[name]]
    groups = [each.rpartition("/")[0] for each in (name, *sharing)]
    matches = (re.fullmatch(r"(.*/detector_\d+)/\w+", each) for each in datasets)
    detectors = {file[match[1]]: match[1] for match in matches if match}
    if len(detectors) == 1 and "/image_" not in " ".join(groups):
        groups += [group for detector, group in detectors.items() if "data" not in detector]
    return groups


def _masked(data: Stored, path: Path, file: h5py.File, names: list[str]) -> Stored:
    """Return the data with NaN where any of the masks with these `names` rejects a pixel."""
    axes = hdf5.axis_names(file[data.part])
    masks = {name: hdf5.open_mask(path, file, name, BAD_BITS, data.shape, axes) for name in names}
    notes = [hdf5.unused_mask(file, name, data.shape) for name in names if not masks[name]]
    if len(notes) == len(names):
        return replace(data, notes=(*data.notes, *notes))
    is_bad = any_of([each for each in masks.values() if each])
    return replace(
        data,
        dtype=np.result_type(data.dtype, float),
        reader=lambda index: np.where(is_bad(index), np.nan, data.reader(index)),
        notes=(*data.notes, *notes),
    )


def _photon_energy(datasets: dict[str, Any]) -> tuple[float | None, list[str]]:
    """The energy in joules that all sources agree on, and a note if its unit was in doubt."""
    stated = {
        (scalar(dataset), unit_of(dataset) if dataset else "")
        for name, dataset in datasets.items()
        if re.fullmatch(r".*/source_\d+/energy", name)
    }
    number, unit = stated.pop() if len(stated) == 1 else (None, "")
    if number is None:
        return None, []
    factor = JOULES.get(re.sub(r"[ _-]|s$", "", unit.lower()) or "j")
    if factor and number * factor <= MOST_JOULES:
        return number * factor, []
    if factor == 1 and MOST_KEV <= number <= MOST_JOULES / ELECTRONVOLT:
        note = f"Took the photon energy of {number:g} in {{}} to be in eV: it cannot be in joules."
        return number * ELECTRONVOLT, [note]
    why = "may be in eV or in keV" if factor == 1 and number < MOST_KEV else "makes no sense"
    text = f"{number:g} {unit}".strip().replace("{", "(").replace("}", ")")
    return None, [f"The photon energy of {text} in {{}} {why}, so it gives no wavelength."]


def _header(fields: dict[str, Any], energy: float | None, data: Stored) -> Header:
    """Read the calibration from the data's own `fields`, and a photon's `energy` in joules."""
    counts_per_joule = scalar(fields.get("counts_per_joule"))
    quantity = QUANTITIES.get(text_of(fields.get("data_type")).lower().replace("_", " "))
    if text_of(fields.get("data_space")).lower() == "real" and quantity in (None, "intensity"):
        quantity = "an image in real space"
    return Header(
        "CXI metadata",
        pixel=metres(fields.get("x_pixel_size"), "m"),
        pixel_height=metres(fields.get("y_pixel_size"), "m"),
        wavelength=energy and float(f"{PLANCK_TIMES_C / energy:.7g}"),
        gain=1 / (energy * counts_per_joule) if energy and counts_per_joule else None,
        quantity=quantity,
        centre=_centre(fields, data),
    )


def _centre(fields: dict[str, Any], data: Stored) -> tuple[int, ...] | None:
    """Return the index of the zero frequency along each axis, if the file states it.

    A shifted pattern has it in the corner. `image_center` lists x, y and z. Rounding down finds the
    pixel whether its middle is counted as `n + 0.5` or as `n`.
    """
    shape = [size for size in data.shape[:-2] if size > 1] + list(data.shape[-2:])
    if "shot" in data.axes or scalar(fields.get("dimensionality")) == 2:
        shape = shape[-2:]
    if scalar(fields.get("is_fft_shifted")):
        return (0,) * len(shape)
    stated = fields.get("image_center")
    if not isinstance(stated, h5py.Dataset) or stated.size not in (2, 3):
        return None
    place = np.ravel(stated[()])[: len(shape)][::-1]
    is_inside = all(0 <= at < size for at, size in zip(place[::-1], shape[::-1], strict=False))
    return tuple(map(math.floor, place)) if is_inside and place.any() else None  # Zeros: unknown.
