"""From a stored wavefront back to its model, and to the images that this gives."""

import tomllib
import warnings
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.optics.units import Defocus, format_length, parse_defocus
from distpr.parallel.communicator import Communicator
from distpr.parallel.memory import require_memory
from distpr.results.result import Result
from distpr.wavefront import Wavefront
from distpr.wavefront.findings.psf import FittedPupil, point_images
from distpr.wavefront.geometry.keys import DefocusSteps
from distpr.wavefront.geometry.optics import Optics

WIDEST_WHOLE_FRAME = 256
"""The widest frame, in pixels, that is rendered whole by default. A wider one is cut to the stamp
that was fitted."""
BLURS = {"blur": "blur", "seeing": "seeing", "diameter": "source_diameter"}
"""For each fitted width, which a result holds in pixels, the key that states it as a length."""
BYTES_PER_PIXEL = 80.0
"""The memory allowed for each pixel of the stack: ten doubles, for it and its working copies."""
NEGLIGIBLE_BLUR = 1e-6
"""A fitted width, in pixels, up to which the blur is left out."""


def modelled_stack(
    found: Result,
    *,
    defocus: Any = None,
    planes: int | None = None,
    pixel: Any = None,
    size: int | None = None,
    point: bool = False,
    centred: bool = False,
) -> tuple[np.ndarray, Wavefront]:
    """Return the stack `[plane, y, x]` that `distpr.psf` describes, and the keys of its optics."""
    if found.rows != range(found.shape[0]):
        raise InputError("This result holds only some of the rows. Name its file instead.")
    if min(planes or 1, size or 1) < 1 or 0 in (planes, size):
        raise InputError(f"The planes and the size must be 1 or more, not {planes} and {size}.")
    fitted = _fitted_problem(found)
    changes = {"defocus": defocus, "pixel": pixel}
    keys = _fitted_keys(found, fitted, point=point)
    keys |= {name: value for name, value in changes.items() if value is not None}
    if defocus is not None:
        keys.pop("diversity_zernike", None)
    if pixel is None and _took_point_samples(found, fitted):
        keys["fill"] = 0.0
    shape = _stack_shape(found, keys, planes, size)
    require_memory(
        Communicator(),
        BYTES_PER_PIXEL * np.prod(shape, dtype=float),
        f"A stack of {shape[0]} planes",
    )
    keys["defocus"] = _about_the_focus(keys["defocus"], shape[0])
    wanted = Wavefront(np.broadcast_to(0.0, shape), **keys)
    pupil = _fitted_pupil(found, fitted, _diversity(found, fitted) if defocus is None else None)
    return point_images(wanted, pupil, found.arrays["zernike"], centred=centred), wanted


def _diversity(result: Result, document: dict[str, dict[str, Any]]) -> np.ndarray | None:
    """Return the maps of known phase `[plane, y, x]` as the fit took them, in radians."""
    if "model/diversity" in result.arrays:
        # Where no defocus is stated, its fitted scale is that of the maps.
        scale = (
            1 if "defocus" in document["optics"] else result.arrays.get("fitted/defocus_scale", 1)
        )
        return scale * result.arrays["model/diversity"].astype(float)
    if "diversity" in document["optics"]:
        warnings.warn(
            "This result does not hold the maps of optics.diversity, so the stack is without them.",
            stacklevel=4,
        )
    return None


def _fitted_pupil(
    result: Result, document: dict[str, dict[str, Any]], diversity: np.ndarray | None
) -> FittedPupil:
    """Return the model's own pupil if the result holds it, and otherwise that of its maps."""
    if "model/phase" in result.arrays:
        return FittedPupil.in_tables(result.arrays, diversity)
    # A fit without modes has the maps' own samples for its unknowns.
    is_own = "modes/name" not in result.arrays and "aperture" not in document.get("pupil", {})
    radius = _pupil_radius(result, document)
    return FittedPupil.in_maps(result.field, result.phase, radius, diversity, is_own=is_own)


def _took_point_samples(result: Result, document: dict[str, dict[str, Any]]) -> bool:
    """Return whether the fit took each pixel for a point, as the bare pipeline does."""
    is_bare = "model/focus_plane" in result.arrays and not (
        {"model/phase", "modes/name"} & result.arrays.keys()
    )
    return is_bare and document["images"].get("binning", 1) == 1


def _fitted_problem(result: Result) -> dict[str, dict[str, Any]]:
    """Return the problem file that a result stores, if it is of a wavefront with optics."""
    document = tomllib.loads(result.settings)
    if result.kind != "wavefront" or "pixel" not in document.get("optics", {}):
        raise InputError(
            "A point spread function needs the result of a wavefront with optics. Solve with "
            "optics.wavelength, optics.pixel and optics.numerical_aperture."
        )
    return document


def _fitted_keys(
    result: Result, document: dict[str, dict[str, Any]], *, point: bool
) -> dict[str, Any]:
    """Return the arguments of a `Wavefront`: the stated optics, or their fitted values."""
    keys = {key: value for key, value in document["optics"].items() if key != "diversity"}
    fitted = {
        name.removeprefix("fitted/"): float(value)
        for name, value in result.arrays.items()
        if name.startswith("fitted/")
    }
    stated = Wavefront(
        np.broadcast_to(0.0, (_stored_planes(result, document), 8, 8)),
        **keys | {"defocus": keys.get("defocus", {"start": "0 waves", "step": "0 waves"})},
    )
    pixel = stated.pixel_size
    keys["pixel"] = stated.scaled_pixel(fitted.get("pixel_scale", 1))
    keys["source_diameter"] = document.get("source", {}).get("diameter")
    for name, key in BLURS.items():
        if name in fitted:
            is_blurred = fitted[name] > NEGLIGIBLE_BLUR
            keys[key] = format_length(fitted[name] * pixel) if is_blurred else None
        keys[key] = None if point else keys.get(key)
    if "fill" in fitted:
        keys["fill"] = fitted["fill"]
    if "depth" in fitted:
        keys["depth"] = format_length(fitted["depth"])
    if "aperture" in document.get("pupil", {}):
        keys["aperture"] = abs(result.field)
    keys["obscuration"] = document.get("pupil", {}).get("obscuration", 0.0)
    assumed = float(result.arrays.get("model/focus_plane", len(stated.images) // 2))
    focus = fitted.get("focus_plane", assumed)
    scale = fitted.get("defocus_scale", 1)
    moves = (stated.defocus_of(plane, focus) for plane in range(len(stated.images)))
    keys["defocus"] = [Defocus(scale * each.amount, each.in_waves) for each in moves if each]
    if stated.finds_focus and stated.depth:
        keys["defocus"] = _refocused(stated, keys["defocus"])
    return keys


def _refocused(stated: Wavefront, moves: list[Defocus]) -> list[Defocus]:
    """Return the planes' defocus, offset by the shift of the focus that the depth causes.

    With a step alone the focus was counted from the best one, which the depth has moved.
    """
    optics = Optics(stated, (1.0, 1.0), 0.0)
    offset = optics.assumed_defocus if moves[0].in_waves else optics.metres(optics.assumed_defocus)
    return [Defocus(each.amount + offset, each.in_waves) for each in moves]


def _stored_planes(result: Result, document: dict[str, dict[str, Any]]) -> int:
    """Return how many planes the data's stack had."""
    if "preview/shape" in result.arrays:
        return int(result.arrays["preview/shape"][0])
    defocus = document["optics"].get("defocus")
    return len(defocus if isinstance(defocus, list) else result.arrays["plane_errors"])


def _stack_shape(
    result: Result, keys: dict[str, Any], planes: int | None, size: int | None
) -> tuple[int, ...]:
    """Return the shape `(planes, height, width)` of the stack to compute."""
    stamp = np.multiply(
        result.arrays["preview/data"].shape[1:], result.arrays.get("preview/step", 1)
    )
    stored, *frame = result.arrays.get(
        "preview/shape", (len(result.arrays["plane_errors"]), *stamp)
    )
    is_whole = max(frame) <= WIDEST_WHOLE_FRAME and len(result.arrays.get("sources/place", ())) <= 1
    if not isinstance(keys["defocus"], dict):
        stored = len(np.atleast_1d(keys["defocus"]))
        if planes not in (None, stored):
            raise InputError("A number of planes needs their step. Add a defocus like :100nm.")
    default_frame = frame if is_whole else stamp
    sides = (size, size) if size else map(int, default_frame)
    return int(planes or stored), *sides


def _about_the_focus(defocus: Any, planes: int) -> Any:
    """Give a defocus that has only a step the start that puts the middle plane in focus."""
    if not (isinstance(defocus, dict) and set(defocus) == {"step"}):
        return defocus
    try:
        step = parse_defocus(defocus["step"])
    except ValueError as error:
        raise InputError(f"The defocus: {error}.") from None
    return DefocusSteps(Defocus(-(planes // 2) * step.amount, step.in_waves), step)


def _pupil_radius(result: Result, document: dict[str, dict[str, Any]]) -> float:
    """Return the pupil's radius in samples of the result's maps.

    A result that does not store it gives it by its aperture.
    """
    if "pupil_radius" in result.arrays:
        return float(result.arrays["pupil_radius"])
    if "aperture" in document.get("pupil", {}):
        return result.shape[1] / 2
    obscuration = document.get("pupil", {}).get("obscuration", 0.0)
    return float(np.sqrt(result.arrays["aperture"].sum() / np.pi / (1 - obscuration**2)))
