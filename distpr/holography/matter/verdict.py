"""Whether the phase of an object of one material may be used."""

from typing import NamedTuple

from distpr.fitting.verdict import FAIR, GOOD, POOR
from distpr.holography.matter.ratio import Ratio
from distpr.holography.verdict import GOOD_SHARE
from distpr.optics.units import format_length
from distpr.schema.problem import Verdict

GOOD_ERROR = 0.1
"""The largest error of a good phase, as a share of its standard deviation."""
MOST_ERROR = 0.7
"""At this share the error may make up half of the phase's variance."""
MOST_UNEXPLAINED = 0.7
"""Likewise for the share of the fringes that the model misses."""


class Evidence(NamedTuple):
    """What the verdict rests on.

    Attributes:
        unexplained: the share of the fringes that the model misses, beyond the noise.
        uncertainty: the phase's expected RMS error, in radians.
        share: that error over the phase's standard deviation.
        widest: the width in metres of the widest feature that the images determine, or zero.
        has_limit: whether that is narrower than the frame allows.
        ratio: delta / beta, if it was fitted.
        better_ratio: one that fits clearly better than the stated one, if any.
        is_direct: whether the answer is a direct method's, of images that a descent can explain.
    """

    unexplained: float
    uncertainty: float
    share: float
    widest: float
    has_limit: bool
    ratio: Ratio | None
    better_ratio: float | None
    is_direct: bool


def judge_phase(evidence: Evidence) -> Verdict:
    """Grade a phase as good, fair or poor, and say why."""
    ratio, unexplained, share = evidence.ratio, evidence.unexplained, evidence.share
    misses = f"the model misses {min(unexplained, 1):.0%} of the fringes, beyond the noise."
    if evidence.is_direct:
        check = "A direct method holds only for a weak or a smooth object: try the method auto."
    elif evidence.better_ratio is not None:
        check = (
            f"The images fit better with object.delta_beta = {evidence.better_ratio:.3g}. Check "
            'that key, or set it to "auto".'
        )
    else:
        check = "Check the distances, the pixel, the flat field, and that it is one material."
    if unexplained > MOST_UNEXPLAINED and not evidence.is_direct:
        return Verdict(POOR, f"Do not use it: {misses} {check}")
    if ratio is not None and not ratio.is_determined:
        return Verdict(
            POOR,
            "Do not use its values: these images do not determine delta/beta, on which the slow "
            "changes of the phase depend. Give object.delta_beta, or record more distances.",
        )
    percent = "under 1%" if share < 0.01 else f"{share:.0%}" if share < 1 else "all"
    advice = [
        f"The phase is uncertain by {evidence.uncertainty:.2g} rad RMS, or {percent} of its spread."
    ]
    fits = unexplained <= GOOD_SHARE and evidence.better_ratio is None
    if unexplained > GOOD_SHARE:
        advice.append(misses.capitalize())
    advice.append("" if fits else check)
    if share > GOOD_ERROR and evidence.has_limit:
        widest = f"Trust only features under {format_length(evidence.widest, 2)} wide."
        advice.append(widest if evidence.widest else "No detail stands out from the noise.")
    if share > GOOD_ERROR and fits:
        advice.append("More light, a greater distance or object.support would help.")
    text = " ".join(filter(None, advice))
    if share > MOST_ERROR:
        return Verdict(POOR, f"Do not use its values. {text}")
    if not fits:
        return Verdict(FAIR, text)
    return Verdict(GOOD if share <= GOOD_ERROR else FAIR, f"The model explains the images. {text}")
