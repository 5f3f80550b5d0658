"""Taking the keys that a user left out from the header of the images."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.optics.units import format_length, parse_length
from distpr.schema.header import Header
from distpr.schema.keys import sides_in
from distpr.schema.stacks import Stack

OPTICS = ("wavelength", "pixel", "numerical_aperture", "f_number", "refractive_index", "defocus")
"""The keys that a bare wavefront does not take from a header."""
SAME_TO_WITHIN = 0.01
"""The relative difference up to which a key agrees with a header: people round what they type."""


@dataclass(frozen=True)
class Stated:
    """The keys that were taken from the file, and notes on those that were not."""

    keys: dict[str, Any]
    notes: list[str]


def keys_in(header: Header, arguments: Collection[str], planes: int) -> dict[str, Any]:
    """Return the keys that a header states, with their values as a problem file has them.

    Args:
        header: the header of the images.
        arguments: the keys that the kind of problem takes. Only a wavefront has `defocus`, and only
            a diffraction pattern `centre`.
        planes: how many planes are stored.
    """
    keys: dict[str, Any] = {"gain": header.gain, "saturation": header.saturation}
    if header.quantity == "amplitude":
        keys["quantity"] = header.quantity
    if header.wavelength:
        keys["wavelength"] = format_length(header.wavelength)
    if header.pixel and header.has_square_pixels:
        keys["pixel"] = format_length(header.pixel)
    elif header.pixel and header.pixel_height and "defocus" in arguments:
        keys["pixel"] = [format_length(header.pixel_height), format_length(header.pixel)]
    # Only for a wavefront: a hologram's aperture and index are those of its own medium, of which
    # an objective says nothing.
    if "defocus" in arguments:
        keys["numerical_aperture"] = header.numerical_aperture
        keys["f_number"] = None if header.numerical_aperture else header.f_number
        keys["refractive_index"] = header.refractive_index
    if planes > 1 and header.z_positions:
        z = np.array(header.z_positions)
        keys["defocus"] = [format_length(each, 7) for each in z - z[planes // 2]]
        keys["distance"] = [format_length(each, 7) for each in z - z[0]]
    elif planes > 1 and header.z_step:
        keys["defocus"] = {"step": format_length(header.z_step)}
        keys["distance"] = {"start": "0 m", "step": format_length(header.z_step)}
    keys["centre"] = header.centre and list(header.centre)
    if "centre" in arguments:  # A pattern's distance is that of its detector.
        keys["distance"] = None
    return {name: value for name, value in keys.items() if value is not None and name in arguments}


def take_stated(images: Stack, given: Mapping[str, Any], arguments: Collection[str]) -> Stated:
    """Take from the header the keys that are not `given`, and note where the two disagree.

    A given key always wins. `arguments` are the keys that the kind of problem takes.
    """
    header = images.header.credible(_length_or_none(given.get("wavelength")))
    notes = [note.replace("{}", images.name) for note in header.notes]
    if "centre" in arguments and header.quantity not in (None, "intensity", "amplitude"):
        raise InputError(
            f"{images.name} holds {header.quantity}, by its {header.source}, and no diffraction "
            "pattern. Name the pattern; or if this is one, set images.header = false."
        )
    if "pixel" in arguments and "defocus" not in arguments and not header.has_square_pixels:
        sides = [format_length(each or 0, 4) for each in (header.pixel, header.pixel_height)]
        notes.append(
            f"The pixels of {images.name} are {sides[0]} wide and {sides[1]} high, but only "
            "a wavefront's may be oblong. Resample the images."
        )
    offered = keys_in(header, arguments, len(images))
    if "centre" in offered:
        offered["centre"] = _centre_among(offered["centre"], given.get("planes"), len(images))
    taken = {}
    for name, value in offered.items():
        ours = _given_for(name, given)
        if value is None or (ours is None and _is_unwanted(name, given)):
            continue
        lacks_only_step = isinstance(ours, Mapping) and set(ours) == {"start"}
        if ours is None:
            taken[name] = value
        elif lacks_only_step and isinstance(value, dict):
            taken[name] = {**value, **ours}
        elif (_sides_differ if name == "pixel" else _differ)(ours, value):
            notes.append(
                f"The keys give {name} {describe_value(ours)}, but the {header.source} of "
                f"{images.name} says {describe_value(value)}. The keys were used."
            )
    return Stated(taken, notes)


def _length_or_none(value: Any) -> float | None:
    """Return a key's length in metres. One that is absent or faulty is left to validation."""
    try:
        return parse_length(value)
    except ValueError:
        return None


def describe_value(value: Any) -> str:
    """Return a key's value as short text, for a message."""
    if isinstance(value, Mapping):
        return " and ".join(f"{name} {each}" for name, each in value.items())
    if isinstance(value, list | tuple) and len(value) > 3:
        return f"{value[0]} to {value[-1]}"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _given_for(name: str, given: Mapping[str, Any]) -> Any:
    """Return the value given for a key, or None. NA and f-number stand in for each other."""
    other = {"numerical_aperture": "f_number", "f_number": "numerical_aperture"}.get(name, "")
    if name not in given and isinstance(given.get(other), int | float) and given[other] > 0:
        return 0.5 / given[other]  # NA = 1 / (2 F), and the reverse.
    return given.get(name)


def _is_unwanted(name: str, given: Mapping[str, Any]) -> bool:
    """Whether the keys already describe the same thing in another way."""
    if name == "gain":
        return "sigma" in given
    if name == "defocus" and {"diversity", "diversity_zernike"} & set(given):
        return True
    return name in OPTICS and _is_bare_wavefront(given)


def _is_bare_wavefront(given: Mapping[str, Any]) -> bool:
    """Whether the keys make the arrays themselves the FFT grid, which then needs no optics."""
    defocus = given.get("defocus", ())
    many = defocus.values() if isinstance(defocus, Mapping) else np.ravel(defocus)
    is_in_waves = all("wave" in str(each).lower() for each in many)
    needs_no_z_step = {"defocus", "diversity"} & set(given) or not given["images"].header.z_step
    has_pupil = given.get("aperture") is not None and not isinstance(given["aperture"], str)
    has_optics = {"pixel", "numerical_aperture", "f_number"} & set(given)
    return bool(has_pupil and is_in_waves and needs_no_z_step and not has_optics)


def _centre_among(centre: list[int], planes: Any, stored: int) -> list[int] | None:
    """Return a header's centre as indices among the `planes` in use, or None if it has none."""
    if planes is not None and not all(isinstance(each, int) for each in np.ravel(planes).tolist()):
        return None
    used = list(range(stored)) if planes is None else [n % stored for n in np.ravel(planes)]
    if len(used) == 1:
        return centre[-2:]
    return [used.index(centre[0]), *centre[1:]] if len(centre) == 3 and centre[0] in used else None


def _differ(ours: Any, theirs: Any) -> bool:
    """Whether a given value, `ours`, contradicts the header's."""
    if isinstance(theirs, list) and isinstance(theirs[0], int):
        return np.ravel(ours).tolist() != theirs
    if theirs == "amplitude":
        return str(ours).strip().lower() != theirs
    try:
        return not math.isclose(_size(ours), _size(theirs), rel_tol=SAME_TO_WITHIN)
    except (ValueError, TypeError, KeyError, IndexError):
        return False  # It is in waves, or a range to search, or a fault that validation names.


def _sides_differ(ours: Any, theirs: Any) -> bool:
    """Whether a given pixel contradicts the header's, along y or along x."""
    given, stated = sides_in(ours), sides_in(theirs)
    return bool(given) and any(_differ(given[axis], stated[axis]) for axis in (0, -1))


def _size(value: Any) -> float:
    """Return one number to compare: the value, a length in metres, or a series' mean step."""
    if isinstance(value, Mapping):
        return abs(parse_length(value["step"]))
    if isinstance(value, list | tuple):
        return abs(parse_length(value[-1]) - parse_length(value[0])) / max(1, len(value) - 1)
    return value if isinstance(value, int | float) else parse_length(value)
