"""May this wavefront be used? From how well it fits, and how well the data determines it."""

from collections.abc import Mapping
from typing import NamedTuple

from distpr.fitting.verdict import EXACT, FAIR, GOOD, POOR
from distpr.schema.problem import Verdict
from distpr.wavefront.automatic.candidates import FREER
from distpr.wavefront.automatic.search import LIKELY_MISFIT
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.findings.diagnosis import Better

GOOD_EXCESS = 0.5
"""The most by which a good fit's reduced chi-square exceeds what the noise explains."""
SLIGHT_MISFIT = 0.01
"""A model that misses a smaller share of the light fits well, whatever the noise."""
LARGE_MISFIT = 0.2
"""A fit that misses a larger share of the light may be trapped. Several starts must have led to it,
and it must beat a blurred perfect lens."""
MOST_UNEXPLAINED = 1 / FREER
"""Like any freer candidate, it must halve the chi-square that such a lens leaves."""
LEAST_SEEN = 1 / 3
"""If no stamp holds this share of the model's light, most of the pupil has never been seen."""
LOW_MODES = (22, 11)
"""The last Noll indices of the sets of modes that may be usable where the whole phase is not."""
GOOD_UNCERTAINTY = 0.1
"""The largest error of a good wavefront, in radians RMS. It is worth 1% of the Strehl ratio."""
MOST_UNCERTAINTY = 0.4
"""The largest usable error, in radians RMS. Near Maréchal's limit, it could hide a poor optic."""
MOST_SHARE = 1 / 3
"""A large aberration that is known to this share of its RMS is of use, whatever the radians."""
LEAST_SIGNAL = 25.0
"""The weakest source, in standard deviations over all pixels. Noise alone can give up to 10."""
WRONG_SCALE = 0.05
"""A stated value that is off by this share changes the wavefront beyond its error bars."""


class Evidence(NamedTuple):
    """What a verdict rests on. `uncertainty`, `rms` and `rival` are in radians RMS.

    Attributes:
        uncertainty: the expected error of the phase.
        of_low_modes: the same for the Zernike modes up to each of `LOW_MODES`.
        is_confirmed: whether several starts have led to it.
        unexplained: its misfit over a blurred perfect lens's; or zero.
        seen: the largest share of the model's light that falls within any one stamp.
        has_spots: whether the light lies in several spots, which were taken for one source.
        may_be_dirt: whether it is vague, and a picture that ignores the focus fits far better.
        has_twin: whether the `rival` is the twin.
        rival: the distance of another wavefront that fits as well, or zero.
        better: another value of a key that fits clearly better.
    """

    error: float
    comparison: Comparison
    knows_noise: bool
    uncertainty: float
    rms: float
    rival: float
    better: Better | None
    of_low_modes: Mapping[int, float]
    is_confirmed: bool
    unexplained: float
    seen: float
    has_spots: bool
    may_be_dirt: bool
    has_twin: bool


def judge_wavefront(evidence: Evidence) -> Verdict:
    """Grade a wavefront as good, fair or poor, and say why."""
    comparison, uncertainty, better = evidence.comparison, evidence.uncertainty, evidence.better
    misfit = comparison.misfit if evidence.knows_noise else evidence.error
    fits = misfit < SLIGHT_MISFIT or evidence.error < EXACT
    fits |= evidence.knows_noise and not comparison.exceeds_noise(GOOD_EXCESS)
    hint = f" {better.advice}" if better else ""
    if objection := _objection(evidence, misfit, hint):
        return Verdict(POOR, objection)
    known = (last for last, each in evidence.of_low_modes.items() if _is_usable(each, evidence.rms))
    usable = None if _is_usable(uncertainty, evidence.rms) else next(known, None)
    least = uncertainty if usable is None else evidence.of_low_modes[usable]
    if doubt := judge_determination(least, evidence.rms, evidence.rival, fits=fits):
        return Verdict(POOR, doubt + hint)
    error_bars = f"The wavefront is uncertain by {uncertainty:.2g} rad RMS"
    if usable is not None:
        return Verdict(
            FAIR,
            f"Use only the modes up to Z{usable}, which are known to {least:.2g} rad RMS. "
            f"{error_bars} in all.{hint}",
        )
    if better is not None:
        hint += (
            " The error bars hold only if your value is right. If you are sure of it, keep it, as "
            "a fault of the model can pass for another value."
        )
    if not fits or better is not None:
        return Verdict(
            FAIR,
            f"The model misses the light by {misfit:.1%} beyond the noise. {error_bars}, which "
            f"allows for that.{hint}",
        )
    if uncertainty > GOOD_UNCERTAINTY:
        return Verdict(
            FAIR,
            f"The model explains the images, but they hold little light or detail. {error_bars}.",
        )
    return Verdict(GOOD, f"The model explains the images to their noise. {error_bars}.")


def _objection(evidence: Evidence, misfit: float, hint: str) -> str | None:
    """Return why the answer is wrong or one of two, whatever its error bars; or else None.

    `hint` names a stated value that fits better, or is empty.
    """
    better, misses = evidence.better, f"Do not use it: the model misses the light by {misfit:.0%}"
    check = hint or (
        " Please check the optics, the aperture and the order of the planes, and that the source "
        "is one point."
    )
    if evidence.knows_noise and evidence.comparison.signals.sum() < LEAST_SIGNAL**2:
        return "Do not use it: no source stands out from the noise. Record more light."
    if better is not None and better.is_certain and abs(better.factor - 1) > WRONG_SCALE:
        return f"Do not use it: the stated optics do not match the images.{hint}"
    if evidence.unexplained > MOST_UNEXPLAINED:
        return f"{misses}, and a perfect lens with a blur does nearly as well.{check}"
    if evidence.may_be_dirt:
        return (
            "Do not use it: what was fitted hardly changes with the focus, so it may be dirt and "
            "no source. Take off a frame without the source as images.background, or name the "
            "source in source.places."
        )
    if evidence.has_spots and misfit > LIKELY_MISFIT:
        return (
            f"{misses}. The light lies in several spots, which may be as many sources.{hint} "
            "Record a source that is alone, or name one in source.places."
        )
    if misfit > LARGE_MISFIT and not evidence.is_confirmed:
        return (
            f"{misses}, and no second start has led to this answer.{check} If all is as stated, "
            "the fit was trapped: use the method auto, or another --seed."
        )
    if evidence.seen < LEAST_SEEN:
        return (
            f"Do not use it: this wavefront sends at most {evidence.seen:.0%} of its light to the "
            f"pixels that were fitted, so the rest of it is a guess.{hint} Check that the source "
            "is one point, and that a frame holds its whole image."
        )
    if evidence.has_twin and _rival_matters(evidence.rival, evidence.uncertainty):
        return (
            "Do not use it as it stands: its twin, in which the even modes have the other sign, "
            "fits as well. Images in focus leave that common sign open, and either may be right. "
            "The odd modes, such as coma, are the same in both. Record a defocused image too."
        )
    return None


def _rival_matters(rival: float, uncertainty: float) -> bool:
    return rival > max(GOOD_UNCERTAINTY, 3 * uncertainty)


def _is_usable(uncertainty: float, rms: float) -> bool:
    return uncertainty < max(MOST_UNCERTAINTY, MOST_SHARE * rms)


def judge_determination(
    uncertainty: float, rms: float, rival: float, *, fits: bool = True
) -> str | None:
    """Return why the data does not determine the wavefront, or None if it does.

    `fits` says whether the model explains the data to its noise, so that more light would help.
    """
    if _rival_matters(rival, uncertainty):
        return (
            f"Do not use it: a wavefront that differs by {rival:.2g} rad RMS fits as well. Record "
            "images on both sides of the focus."
        )
    if _is_usable(uncertainty, rms):
        return None
    mend = (
        "Record more light, or more defocus on both sides of the focus."
        if fits
        else "The cause is what the model lacks, not the noise, so more light will not help. "
        "Check the optics and the aperture, or record more planes on both sides of the focus."
    )
    return f"Do not use it: the images leave it uncertain by {uncertainty:.2g} rad RMS. {mend}"
