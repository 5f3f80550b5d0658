"""Whether the keys and the settings leave it open that the frames are read as a beam's."""

from distpr.holography.keys import HolographyKeys
from distpr.schema.settings import Settings
from distpr.solvers.recipe import parse_recipe

LEAST_DISTANCES = 3
"""A caustic has three unknowns."""


def allows_a_beam(keys: HolographyKeys, settings: Settings) -> bool:
    """Return whether the method is `auto` alone, and nothing is asked that a beam's fit lacks."""
    return (
        [step.name for step in parse_recipe(settings.method)] == ["auto"]
        and settings.misfit in ("amplitude", "intensity")
        and "distance" not in (settings.fit or ())
        and keys.distinct_distances >= LEAST_DISTANCES
        and keys.prior in (None, ["auto"], ["none"])
        and keys.support is None
        and keys.delta_beta is None
        and keys.search is None
        and keys.source_distance is None
        and keys.binning == 1
    )
