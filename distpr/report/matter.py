"""The phase of an object of one material, as entries of the summary."""

from collections.abc import Iterator

import numpy as np

from distpr.optics.units import format_length, format_wavelength
from distpr.report.as_stored import stated_keys
from distpr.results.result import Result

MATTER_UNITS = {"uncertainty": "rad", "widest_feature": "m"}
"""The datasets that say how far the phase may be trusted, and their units."""


def has_matter(result: Result) -> bool:
    """Whether the result is that of an object of one material."""
    return {"widest_feature", "uncertainty"} <= result.arrays.keys()


def delta_beta(result: Result) -> tuple[float, float | None]:
    """The material's ratio, and its error bar: None if it was stated, infinite if undetermined."""
    arrays = result.arrays
    if "fitted/delta_beta" in arrays:
        return float(arrays["fitted/delta_beta"]), float(arrays["fitted/delta_beta_sigma"])
    return float(stated_keys(result, "object").get("delta_beta", np.nan)), None


def trusted_features(result: Result) -> str:
    """A clause on the widest feature that the images determine."""
    widest = float(result.arrays["widest_feature"])
    return f"widest trusted feature {format_length(widest, 2)}" if widest else "trust no feature"


def matter_facts(result: Result) -> Iterator[tuple[str, str]]:
    """The summary's entries on the material and on its phase."""
    if not has_matter(result) or result.wavelength is None:
        return
    ratio, sigma = delta_beta(result)
    if sigma is None:
        source = "as stated"
    else:
        rounded = float(f"{sigma:.2g}")  # In one step, 123 would become 1.2e+02.
        source = f"fitted to +- {rounded:g}" if np.isfinite(sigma) else "undetermined"
    yield "Material", f"delta/beta {ratio:.4g}, {source}, at {format_wavelength(result.wavelength)}"
    error = f"+- {float(result.arrays['uncertainty']):.2g} rad RMS"
    yield "Phase", f"negative in matter, {error}; {trusted_features(result)}"
