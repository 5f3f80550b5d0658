"""Whether the images would be explained better by another pixel size, aperture or step."""

import json
from typing import NamedTuple

import numpy as np

from distpr.optics.units import format_length
from distpr.wavefront.automatic.candidates import FREER
from distpr.wavefront.automatic.search import descend, search_stamps
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import ROUGH_SHARE, Fit, Fitter
from distpr.wavefront.chain.normal_equations import solve
from distpr.wavefront.chain.start import SECONDARY_SPHERICAL, TILTS, zernikes, zernikes_above
from distpr.wavefront.chain.unknowns import PIXEL_RANGE
from distpr.wavefront.geometry.phase_maps import MODES

SUSPECTS = ("pixel", "aperture", "defocus_scale")
"""The blocks of unknowns that each scale a stated value which may be wrong."""
WORTH_A_FIT = 0.25
"""The share of the chi-square beyond the noise that a first step must gain, for a fit to follow."""
BETTER = 0.5
"""The share of it that a whole fit must gain to be reported."""
FAR_BETTER = 0.8
"""The share of it whose gain leaves no doubt that the stated value is wrong."""
LEAST_GAIN = 50.0
"""The least gain in chi-square that counts: seven standard deviations."""
FAR_OFF = 0.2
"""The misfit, as a share of the light, beyond which a first step may point anywhere."""
FAR_FACTORS = (0.5, 0.75, 1.35, 2.0)
"""The factors on a stated value that are then tried as further starts."""
LEAST_CHANGE = 0.005
"""The least relative change that is reported. The advice gives only three digits."""
SCOUTED_PLANES = 5
"""How many planes the trial fits use. More would be surer, and slower."""


class Better(NamedTuple):
    """A factor on a stated value, and a sentence that says which."""

    factor: float
    is_certain: bool
    advice: str


def diagnose(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, comparison: Comparison
) -> Better | None:
    """Return the change of a stated value, or of two, that fits clearly better, if there is one.

    The draft must have been corrected at the estimate.
    """
    named, keys = fitter.parameters.named, fitter.instrument.optics.keys
    is_already_fitted = (free & named(*SUSPECTS)).any()
    if is_already_fitted or not comparison.exceeds_noise(0.0) or not fitter.shows_noise:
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
    # The draft's sampling must allow for the largest factor tried, and a tenth for its fit.
    room = 1.1 * max(FAR_FACTORS) if is_far else PIXEL_RANGE
    scout = fitter.chain(fitter.instrument.draft(room), search_stamps(fitter, SCOUTED_PLANES))
    # The trial fits hold the higher modes still, and more of them if the model is far off.
    held = zernikes_above(fitter.instrument, SECONDARY_SPHERICAL if is_far else MODES)
    own = free & ~held | named("blur")
    # This one starts from the answer, and only has to settle on the scouted planes.
    stated = fitter.fit(scout, Estimate(estimate.values), own, least_share=3 * ROUGH_SHARE)
    before = Comparison.of(fitter.stamps, scout.predict(stated.estimate))
    fits = {
        name: _refit(fitter, scout, stated.estimate, own, name, is_far=is_far) for name in suspects
    }
    name = min(fits, key=lambda each: fits[each].value)
    names, best = [name], fits[name].estimate

    def left_by(estimate: Estimate) -> float:
        return Comparison.of(fitter.stamps, scout.predict(estimate)).excess

    left = left_by(best)
    if left > (1 - FAR_BETTER) * before.excess and "defocus_scale" in suspects:
        # A pupil that is narrower than was thought scales both the image and the defocus.
        both = ["aperture" if name == "aperture" else "pixel", "defocus_scale"]
        joint = fitter.fit(scout, best, own | named(*both), least_share=ROUGH_SHARE).estimate
        if FREER * left_by(joint) < left:
            names, best, left = both, joint, left_by(joint)
    fitter.forget(scout)
    factors = {name: float(np.exp(best.values[named(name)].item())) for name in names}
    factor, gain = max(factors.values(), key=lambda each: abs(each - 1)), before.excess - left
    excess = float((before.lit_chi_squares - before.lit_pixels).sum())
    if gain < max(BETTER * excess, LEAST_GAIN) or abs(factor - 1) < LEAST_CHANGE:
        return None
    changes = ", and ".join(_change(fitter, *each) for each in factors.items())
    return Better(factor, gain > FAR_BETTER * excess, f"The images fit better {changes}.")


def _first_gains(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, suspects: list[str]
) -> list[float]:
    """Return the chi-square that freeing each suspect would gain in one Gauss-Newton step."""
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
    """Fit with one suspect free. If the model `is_far` off, also try from `FAR_FACTORS`."""
    suspect = fitter.parameters.named(name)
    best = fitter.fit(scout, start, free | suspect, least_share=ROUGH_SHARE)
    if not is_far:
        return best
    kept = fitter.parameters.named(
        "flux", "background", "place", "focus", "common focus", "drift", "plane shift"
    )
    plain = np.where(
        kept | zernikes(fitter.instrument, *TILTS), start.values, fitter.parameters.default
    )
    sampling = fitter.instrument.optics.sampling
    trials = [Estimate(plain + np.log(each) * suspect) for each in FAR_FACTORS]
    blurred = fitter.parameters.named("blur") * sampling**2
    first = min(trials, key=lambda each: scout.misfit(Estimate(each.values + blurred), free).value)
    again = descend(fitter, scout, first, free | suspect)
    again = fitter.fit(scout, again.estimate, free | suspect, least_share=ROUGH_SHARE)
    return min(best, again, key=lambda each: each.value)


def _change(fitter: Fitter, name: str, factor: float) -> str:
    """Return words that say what value the suspect's key should have."""
    keys = fitter.instrument.optics.keys
    if name == "aperture":
        key, value = (
            ("f_number", keys.f_number / factor)
            if keys.f_number
            else ("numerical_aperture", keys.aperture_sine * factor)
        )
        return f"with optics.{key} = {value:.3g}"
    if name == "pixel":
        aperture = ", or with that much wider an aperture" if keys.defocus_is_in_waves else ""
        size = json.dumps(keys.scaled_pixel(factor, 3))
        return f"with optics.pixel = {size}{aperture}"
    if (step := getattr(keys.defocus, "step", None)) is None:
        return f"with each of optics.defocus {factor:.3g} times as large"
    size = (
        f"{step.amount * factor:.3g} waves"
        if step.in_waves
        else format_length(step.amount * factor, 3)
    )
    return f'with a step of "{size}" in optics.defocus'
