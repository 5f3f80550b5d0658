"""Whether the keys and the settings ask for an object of one material."""

from distpr.errors import InputError
from distpr.holography.keys import HolographyKeys
from distpr.holography.spectrum import Spectrum
from distpr.optics.units import LONGEST_X_RAYS
from distpr.schema.settings import Settings
from distpr.solvers.recipe import parse_recipe

LEAST_MARGIN = 1 / 8
"""The padding, as a share of the frame, over which the phase can pass from one edge's to the
other's."""


def leaves_matter_open(keys: HolographyKeys) -> bool:
    """Return whether these are X-rays, and the keys say nothing that rules out one material."""
    is_open = keys.prior in (None, ["auto"]) and keys.binning == 1 and keys.search is None
    return is_open and keys.wavelength < LONGEST_X_RAYS


def may_be_matter(keys: HolographyKeys, settings: Settings) -> bool:
    """Return whether one material is stated, or is for `auto` to try."""
    is_automatic = [step.name for step in parse_recipe(settings.method)] == ["auto"]
    return keys.delta_beta is not None or (is_automatic and leaves_matter_open(keys))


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


def matter_reals(spectrum: Spectrum, planes: int, ranks: int, vectors: int) -> float:
    """Return the most real numbers that all ranks hold beside the images, with so many vectors."""
    y, x = spectrum.axes
    window, grid, frame = y.inputs * x.inputs, y.period * x.period, y.outputs * x.outputs
    exchanges = 2 * (2 - 1 / ranks) * y.inputs * (x.outputs + x.period * (grid > frame))
    # A phasor for each plane, a wave and its gradient, three real halves, the phase and a mask.
    held = exchanges + (2 * planes + 4 + 1.5) * window + 1.25 * grid
    filtering = (planes + planes % 2 + 1) * window + grid
    describing = window + grid + 5 * frame
    return held + max(vectors * window, filtering, describing)
