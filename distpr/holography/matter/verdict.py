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
"""At this share the error has half of the phase's variance, and a flat phase is nearly as good."""
MOST_UNEXPLAINED = 0.7
"""Likewise for the share of the fringes that the model misses."""


class Evidence(NamedTuple):
    """What the verdict rests on.

    Attributes:
        unexplained: the share of the fringes that the model misses, beyond the noise.
        uncertainty: the phase's expected RMS error, in radians.
        share: that error over the phase's standard deviation.
        widest: the width in metres of the widest feature that the images determine, or zero.
        ratio: delta / beta, if it was fitted.
        is_direct: whether the answer is a direct method's.
    """

    unexplained: float
    uncertainty: float
    share: float
    widest: float
    ratio: Ratio | None
    is_direct: bool


def judge_phase(evidence: Evidence) -> Verdict:
    """Grade a phase as good, fair or poor, and say why."""
    ratio, unexplained = evidence.ratio, evidence.unexplained
    misses = f"the model misses {min(unexplained, 1):.0%} of the fringes, beyond the noise"
    check = (
        "A direct method holds only for a weak or a smooth object: try the method auto."
        if evidence.is_direct
        else "Check the distances, the pixel and object.delta_beta, and that it is one material."
    )
    if unexplained > MOST_UNEXPLAINED:
        return Verdict(POOR, f"Do not use it: {misses}. {check}")
    if ratio is not None and not ratio.is_determined:
        return Verdict(
            POOR,
            "Do not use its values: these images do not determine delta/beta, on which the slow "
            "changes of the phase depend. Give object.delta_beta, or record more distances.",
        )
    error = (
        f"uncertain by {evidence.uncertainty:.2g} rad RMS, or {evidence.share:.0%} of its spread"
    )
    mend = "More light, a greater distance or object.support would help."
    if evidence.share > MOST_ERROR and not evidence.widest:
        return Verdict(
            POOR, f"Do not use it: the phase is {error}, and no detail stands out. {mend}"
        )
    widest = f"Trust only features under {format_length(evidence.widest, 2)} wide."
    if evidence.share > MOST_ERROR:
        return Verdict(POOR, f"Do not use its values: the phase is {error}. {widest} {mend}")
    limit = f" {widest} {mend}" if evidence.share > GOOD_ERROR and evidence.widest else ""
    if unexplained > GOOD_SHARE:
        return Verdict(FAIR, f"The phase is {error}, but {misses}. {check}{limit}")
    grade = GOOD if evidence.share <= GOOD_ERROR else FAIR
    return Verdict(grade, f"The model explains the images. The phase is {error}.{limit}")
