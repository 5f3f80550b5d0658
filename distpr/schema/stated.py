"""Taking the keys that a user left out from the header of the images."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.optics.units import format_length, parse_length
from distpr.schema.header import Header
from distpr.schema.stacks import Stack

OPTICS = ("wavelength", "pixel", "numerical_aperture", "f_number", "refractive_index", "defocus")
SAME_TO_WITHIN = 0.01
"""People round what they type, so a smaller difference is no contradiction."""


@dataclass(frozen=True)
class Stated:
    """The keys that were taken from the file, and notes on those that were not."""

    keys: dict[str, Any]
    notes: list[str]


def keys_in(header: Header, arguments: Collection[str], planes: int) -> dict[str, Any]:
    """The header as keys, for a kind of problem with these arguments and so many stored planes.

    A hologram's aperture and index are those of its own medium, of which an objective says nothing.
    """
    keys: dict[str, Any] = {"gain": header.gain, "saturation": header.saturation}
    if header.quantity == "amplitude":
        keys["quantity"] = header.quantity
    if header.wavelength:
        keys["wavelength"] = format_length(header.wavelength)
    if header.pixel and header.has_square_pixels:
        keys["pixel"] = format_length(header.pixel)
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
    """Compare the keys that are `given` with the header. A key always wins."""
    header, notes = images.header, []
    if "centre" in arguments and header.quantity not in (None, "intensity", "amplitude"):
        raise InputError(
            f"{images.name} holds {header.quantity}, by its {header.source}, and no diffraction "
            "pattern. Name the pattern; or if this is one, set images.header = false."
        )
    if "pixel" in arguments and not header.has_square_pixels:
        sides = [format_length(each or 0, 4) for each in (header.pixel, header.pixel_height)]
        notes.append(
            f"The pixels of {images.name} are {sides[0]} wide and {sides[1]} high, but distpr "
            "takes them to be square. Resample the images."
        )
    offered = keys_in(header, arguments, len(images))
    if "centre" in offered:
        offered["centre"] = _centre_among(offered["centre"], given.get("planes"), len(images))
    taken = {}
    for name, value in offered.items():
        ours = _given_for(name, given)
        if value is None or (ours is None and _is_unwanted(name, given)):
            continue
        if ours is None:
            taken[name] = value
        elif isinstance(ours, Mapping) and set(ours) == {"start"} and isinstance(value, dict):
            taken[name] = {**value, **ours}
        elif _differ(ours, value):
            notes.append(
                f"The keys give {name} {describe_value(ours)}, but the {header.source} of "
                f"{images.name} says {describe_value(value)}. The keys were used."
            )
    return Stated(taken, notes)


def describe_value(value: Any) -> str:
    if isinstance(value, Mapping):
        return " and ".join(f"{name} {each}" for name, each in value.items())
    if isinstance(value, list | tuple) and len(value) > 3:
        return f"{value[0]} to {value[-1]}"
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def _given_for(name: str, given: Mapping[str, Any]) -> Any:
    """The aperture may have been given in its other form."""
    other = {"numerical_aperture": "f_number", "f_number": "numerical_aperture"}.get(name, "")
    if name not in given and isinstance(given.get(other), int | float) and given[other] > 0:
        return 0.5 / given[other]
    return given.get(name)


def _is_unwanted(name: str, given: Mapping[str, Any]) -> bool:
    """Whether the keys already describe the same thing in another way."""
    if name == "gain":
        return "sigma" in given
    if name == "defocus" and {"diversity", "diversity_zernike"} & set(given):
        return True
    return name in OPTICS and _is_bare(given)


def _is_bare(given: Mapping[str, Any]) -> bool:
    """Whether the keys make the arrays themselves the FFT grid, which then needs no optics."""
    defocus = given.get("defocus", ())
    many = defocus.values() if isinstance(defocus, Mapping) else np.ravel(defocus)
    is_in_waves = all("wave" in str(each).lower() for each in many)
    is_told_apart = {"defocus", "diversity"} & set(given) or not given["images"].header.z_step
    has_pupil = given.get("aperture") is not None and not isinstance(given["aperture"], str)
    has_optics = {"pixel", "numerical_aperture", "f_number"} & set(given)
    return bool(has_pupil and is_in_waves and is_told_apart and not has_optics)


def _centre_among(centre: list[int], planes: Any, stored: int) -> list[int] | None:
    """The centre within the planes in use."""
    if planes is not None and not all(isinstance(each, int) for each in np.ravel(planes).tolist()):
        return None
    used = list(range(stored)) if planes is None else [n % stored for n in np.ravel(planes)]
    if len(used) == 1:
        return centre[-2:]
    return [used.index(centre[0]), *centre[1:]] if len(centre) == 3 and centre[0] in used else None


def _differ(ours: Any, theirs: Any) -> bool:
    if isinstance(theirs, list) and isinstance(theirs[0], int):
        return np.ravel(ours).tolist() != theirs
    if theirs == "amplitude":
        return str(ours).strip().lower() != theirs
    try:
        return not math.isclose(_size(ours), _size(theirs), rel_tol=SAME_TO_WITHIN)
    except (ValueError, TypeError, KeyError, IndexError):
        return False  # It is in waves, or a range to search, or a fault that validation names.


def _size(value: Any) -> float:
    """A number, a length, or the size of a series' mean step."""
    if isinstance(value, Mapping):
        return abs(parse_length(value["step"]))
    if isinstance(value, list | tuple):
        return abs(parse_length(value[-1]) - parse_length(value[0])) / max(1, len(value) - 1)
    return value if isinstance(value, int | float) else parse_length(value)
