"""Whether the images would be explained better by another pixel size, aperture or step."""

from typing import NamedTuple

import numpy as np

from distpr.optics.units import format_length
from distpr.wavefront.automatic.search import descend, scouting_stamps
from distpr.wavefront.chain import Chain, Estimate
from distpr.wavefront.comparison import Comparison
from distpr.wavefront.fitter import Fit, Fitter
from distpr.wavefront.normal_equations import solve
from distpr.wavefront.start import zernikes
from distpr.wavefront.unknowns import PIXEL_RANGE

SUSPECTS = ("pixel", "aperture", "defocus_scale")
WORTH_A_FIT, BETTER, FAR_BETTER = 0.25, 0.5, 0.8
"""Shares of the chi-square beyond the noise. A first step must gain the first, and a whole fit the
second to be worth a word. The third leaves no doubt that the stated value is wrong."""
LEAST_GAIN = 50.0
"""In chi-square; seven standard deviations."""
FAR_OFF, FAR_FACTORS = 0.2, (0.5, 0.75, 1.35, 2.0)
"""Beyond that misfit a first step may point anywhere, so fits also start from these factors."""
LEAST_CHANGE = 0.005
SCOUTED_PLANES = 5


class Better(NamedTuple):
    """A factor on a stated value, and a sentence that says which."""

    factor: float
    is_certain: bool
    advice: str


def diagnose(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, comparison: Comparison
) -> Better | None:
    """The draft must have been corrected at the estimate."""
    named, keys = fitter.parameters.named, fitter.instrument.optics.keys
    is_open = (free & named(*SUSPECTS)).any()
    if is_open or not comparison.exceeds_noise(0.0) or not fitter.shows_noise:
        return None
    suspects = [name for name in SUSPECTS if name == "pixel" or keys.defocus is not None]
    if keys.defocus_is_in_waves:  # The aperture then acts just as the pixel does.
        suspects.remove("aperture")
    is_far = comparison.misfit > FAR_OFF
    if not is_far:
        gains = _first_gains(fitter, estimate, free, suspects)
        least = max(WORTH_A_FIT * comparison.excess, LEAST_GAIN * comparison.reduced)
        if max(gains) < least:
            return None
    room = 1.1 * max(FAR_FACTORS) if is_far else PIXEL_RANGE
    scout = fitter.chain(fitter.instrument.draft(room), scouting_stamps(fitter, SCOUTED_PLANES))
    own = free & ~zernikes(fitter.instrument, 23 if is_far else 38, 500) | named("blur")
    stated = fitter.fit(scout, Estimate(estimate.values), own, least_share=3e-3)
    before = Comparison.of(fitter.stamps, scout.predict(stated.estimate))
    fits = {
        name: _refit(fitter, scout, stated.estimate, own, name, is_far=is_far) for name in suspects
    }
    name = min(fits, key=lambda each: fits[each].value)
    predicted = scout.predict(fits[name].estimate)
    fitter.forget(scout)
    factor = float(np.exp(fits[name].estimate.values[named(name)].item()))
    gain = before.excess - Comparison.of(fitter.stamps, predicted).excess
    excess = float((before.lit_chi_squares - before.lit_pixels).sum())
    if gain < max(BETTER * excess, LEAST_GAIN) or abs(factor - 1) < LEAST_CHANGE:
        return None
    return Better(factor, gain > FAR_BETTER * excess, _advice(fitter, name, factor))


def _first_gains(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, suspects: list[str]
) -> list[float]:
    """In chi-square, by one Gauss-Newton step."""
    named = fitter.parameters.named
    wanted = free | named(*suspects)
    whole = fitter.draft.linearise(estimate, wanted).total()

    def gain(mask: np.ndarray) -> float:
        own = whole.of(mask[wanted])
        return float(own.gradient @ solve(*own))

    return [gain(free | named(name)) - gain(free) for name in suspects]


def _refit(
    fitter: Fitter, scout: Chain, start: Estimate, free: np.ndarray, name: str, *, is_far: bool
) -> Fit:
    suspect = fitter.parameters.named(name)
    best = fitter.fit(scout, start, free | suspect, least_share=1e-3)
    if not is_far:
        return best
    kept = fitter.parameters.named(
        "flux", "background", "place", "focus", "common focus", "drift", "plane shift"
    )
    plain = np.where(
        kept | zernikes(fitter.instrument, 2, 3), start.values, fitter.parameters.default
    )
    sampling = fitter.instrument.optics.sampling
    trials = [Estimate(plain + np.log(each) * suspect) for each in FAR_FACTORS]
    blurred = fitter.parameters.named("blur") * sampling**2
    first = min(trials, key=lambda each: scout.misfit(Estimate(each.values + blurred), free).value)
    again = descend(fitter, scout, first, free | suspect)
    again = fitter.fit(scout, again.estimate, free | suspect, least_share=1e-3)
    return min(best, again, key=lambda each: each.value)


def _advice(fitter: Fitter, name: str, factor: float) -> str:
    keys = fitter.instrument.optics.keys
    if name == "aperture":
        key, value = (
            ("f_number", keys.f_number / factor)
            if keys.f_number
            else ("numerical_aperture", keys.aperture_sine * factor)
        )
        return f"They fit better with optics.{key} = {value:.3g}."
    if name == "pixel":
        aperture = ", or with that much wider an aperture" * keys.defocus_is_in_waves
        size = format_length((keys.pixel or 0) * factor, 3)
        return f'They fit better with optics.pixel = "{size}"{aperture}.'
    if (step := getattr(keys.defocus, "step", None)) is None:
        return f"They fit better with each of optics.defocus {factor:.3g} times as large."
    size = (
        f"{step.amount * factor:.3g} waves"
        if step.in_waves
        else format_length(step.amount * factor, 3)
    )
    return f'They fit better with a step of "{size}" in optics.defocus.'
