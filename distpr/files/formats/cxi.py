"""CXI. The default part is the first entry's data, and pixels that its mask rejects read as NaN."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from distpr.files.formats import Stored, hdf5
from distpr.files.formats.hdf5_files import broken_link, member, open_for_reading, text_of, walk
from distpr.files.formats.nexus import scalar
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
SHOTS = "The planes of {} are separate shots, by its axes, and no scan. images.planes picks some."


def open_stored(path: Path, part: str | None) -> Stored:
    with open_for_reading(path) as file:
        usual = (f"{group}/data" for group in GROUPS)
        name = part or next((n for n in usual if member(file, n) or broken_link(file, n)), None)
        data = hdf5.open_stored(path, name)
        data = replace(data, parts=() if part else hdf5.images_in(file))
        name = data.part or ""
        if name.endswith("/mask"):
            return replace(data, header=Header(mask_bits=BAD_BITS))
        if not name.endswith("/data") or len(data.shape) < 2:
            return data
        entry = "/" + name.split("/")[1] if name.count("/") > 1 else ""
        datasets = dict(walk(file[entry or "/"], entry))
        # Links lead from the group that was named to those that describe the same data.
        sharing = [each for each, dataset in datasets.items() if dataset and dataset == file[name]]
        groups = [each.rpartition("/")[0] for each in (name, *sharing)]
        members = {
            key: f"{group}/{key}" for group in reversed(groups) for key in file[group or "/"]
        }
        fields = {key: member(file, each) for key, each in members.items()}
        has_shots = "shot" in data.axes and data.shape[0] > 1
        data = replace(
            data,
            header=_header(fields, datasets, data),
            notes=(*data.notes, SHOTS) if has_shots else data.notes,
        )
        return _masked(data, path, file, members["mask"]) if "mask" in members else data


def _masked(data: Stored, path: Path, file: h5py.File, name: str) -> Stored:
    """Return the data with NaN where the mask at `name` rejects a pixel."""
    mask, stored = hdf5.open_dataset(path, file, name), file[data.part]
    fits = mask.shape == data.shape[-len(mask.shape) :]
    if not mask.axes and (not fits or len(mask.shape) > 2):  # It lies as the data does.
        names = hdf5.axis_names(stored)
        in_plane = [each for each in names if each in ("y", "x")]
        mask = hdf5.open_dataset(path, file, name, names if len(mask.shape) > 2 else in_plane)
    if len(mask.shape) < 2 or mask.shape != data.shape[-len(mask.shape) :]:
        raise ValueError(f"its mask has the shape {mask.shape}, and its data {data.shape}")
    is_bad = hdf5.flagged(mask, BAD_BITS)
    return replace(
        data,
        dtype=np.result_type(data.dtype, float),
        reader=lambda index: np.where(is_bad(index), np.nan, data.reader(index)),
    )


def _header(fields: dict[str, Any], datasets: dict[str, Any], data: Stored) -> Header:
    """Read the calibration from the data's own `fields`, and all `datasets` of its entry."""
    energies = {
        scalar(dataset)
        for name, dataset in datasets.items()
        if re.fullmatch(r".*/source_\d+/energy", name)
    }
    energy = energies.pop() if len(energies) == 1 else None
    counts_per_joule = scalar(fields.get("counts_per_joule"))
    quantity = QUANTITIES.get(text_of(fields.get("data_type")).lower().replace("_", " "))
    if text_of(fields.get("data_space")).lower() == "real" and quantity in (None, "intensity"):
        quantity = "an image in real space"
    return Header(
        "CXI metadata",
        pixel=scalar(fields.get("x_pixel_size")),
        pixel_height=scalar(fields.get("y_pixel_size")),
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
