"""May this wavefront be used? From how well it fits, and how well the data determines it."""

from typing import NamedTuple

from distpr.fitting.verdict import EXACT, FAIR, GOOD, POOR
from distpr.schema.problem import Verdict
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.findings.diagnosis import Better

GOOD_EXCESS = 0.5
"""The most by which a good fit's reduced chi-square exceeds what the noise explains."""
SLIGHT_MISFIT = 0.01
"""A model that misses a smaller share of the light fits well, whatever the noise."""
MOST_MISFIT = 0.2
"""A fit that misses a larger share of the light may be trapped."""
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


def judge_wavefront(evidence: Evidence) -> Verdict:
    """Grade a wavefront as good, fair or poor, and say why."""
    comparison, uncertainty, better = evidence.comparison, evidence.uncertainty, evidence.better
    misfit = comparison.misfit if evidence.knows_noise else evidence.error
    fits = misfit < SLIGHT_MISFIT or evidence.error < EXACT
    fits |= evidence.knows_noise and not comparison.exceeds_noise(GOOD_EXCESS)
    if evidence.knows_noise and comparison.signals.sum() < LEAST_SIGNAL**2:
        return Verdict(
            POOR, "Do not use it: no source stands out from the noise. Record more light."
        )
    if better is not None and better.is_certain and abs(better.factor - 1) > WRONG_SCALE:
        return Verdict(
            POOR, f"Do not use it: the stated optics do not match the images. {better.advice}"
        )
    hint = f" {better.advice}" if better else ""
    if misfit > MOST_MISFIT:
        causes = (
            " Please check the optics, the aperture and the order of the planes, and that the "
            "source is one point. If they are right, the search was trapped: try other values "
            "of --seed."
        )
        return Verdict(
            POOR, f"Do not use it: the model misses the light by {misfit:.0%}.{hint or causes}"
        )
    if doubt := judge_determination(uncertainty, evidence.rms, evidence.rival):
        return Verdict(POOR, doubt + hint)
    error_bars = f"The wavefront is uncertain by {uncertainty:.2g} rad RMS"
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


def judge_determination(uncertainty: float, rms: float, rival: float) -> str | None:
    """Return why the data does not determine the wavefront, or None if it does."""
    if rival > max(GOOD_UNCERTAINTY, 3 * uncertainty):
        return (
            f"Do not use it: a wavefront that differs by {rival:.2g} rad RMS fits as well. Record "
            "images on both sides of the focus."
        )
    if not uncertainty < max(MOST_UNCERTAINTY, MOST_SHARE * rms):
        return (
            f"Do not use it: the images leave it uncertain by {uncertainty:.2g} rad RMS. Record "
            "more light, or more defocus on both sides of the focus."
        )
    return None
