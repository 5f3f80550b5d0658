"""Whether the keys and the settings ask for an object of one material."""

from distpr.errors import InputError
from distpr.holography.keys import HolographyKeys
from distpr.schema.settings import Settings
from distpr.solvers.recipe import parse_recipe

LONGEST_X_RAYS = 10e-9
"""In metres. Below it the refractive index of all matter is `1 - delta + i beta`."""
LEAST_MARGIN = 1 / 8
"""The padding, as a share of the frame, over which the phase can pass from one edge's to the
other's."""


def may_be_matter(keys: HolographyKeys, settings: Settings) -> bool:
    """Return whether one material is stated, or is for `auto` to try, as it does with X-rays."""
    is_open = keys.prior in (None, ["auto"]) and keys.binning == 1 and keys.search is None
    is_automatic = [step.name for step in parse_recipe(settings.method)] == ["auto"]
    is_x_ray = keys.wavelength < LONGEST_X_RAYS
    return keys.delta_beta is not None or (is_open and is_automatic and is_x_ray)


def require_matter_for_filters(keys: HolographyKeys, settings: Settings) -> None:
    """Raise an `InputError` if a direct method lacks what it needs."""
    names = {step.name for step in parse_recipe(settings.method)} & {"paganin", "ctf"}
    if names and keys.delta_beta is None:
        raise InputError(
            f"The method {min(names)} is for an object of one material. Give object.delta_beta, "
            'the ratio of its refractive decrement to its absorption index, or "auto".'
        )
    if "paganin" in names and keys.distances[keys.used_planes].min() < 0:
        raise InputError(
            "The method paganin needs planes behind the object, at positive distances. Use ctf."
        )


def padding_for(keys: HolographyKeys, reach: float) -> float:
    """Return the stated padding, or else one that holds fringes which reach so many samples."""
    if "padding" in keys.model_fields_set:
        return keys.padding
    return round(min(2.0, 1 + LEAST_MARGIN + 1.5 * reach / min(keys.shape)), 2)
