"""Whether an object may be used. Its error alone cannot tell: a loose support fits anything."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from distpr.errors import count
from distpr.fitting.verdict import EXACT, FAIR, GOOD, POOR
from distpr.schema.problem import Verdict

SAME = 0.88
"""The likeness in detail that starts reach if they have found the right object."""
SIMILAR = 0.78
"""The likeness to which noise or a blur may hold them. Wrong objects seldom reach it."""
SHARP = 1.5
"""A support is well determined if making it a fifth narrower raises the error by this factor."""
LEAST_OVERSAMPLING = 2
"""Measured pixels for each one of the support. A complex value is two unknowns."""
USUAL_ERROR = 0.2
"""The amplitude error that scarce photons leave, at most, in most sound fits."""
LARGEST_ERROR = 0.4
"""Beyond this amplitude error, little of the pattern is fitted."""
NOISE_RATIO = 1.15
"""An error within this factor of the noise's counts as explained."""
SMALL_ERROR = 0.02
"""Where the noise is unknown, an error up to this counts as explained."""


@dataclass(frozen=True)
class Evidence:
    """What independent starts say of the best one.

    Attributes:
        starts: how many were run.
        likenesses: how alike in detail each of the next best is to the best, falling.
        sharpness: the factor by which a support a fifth narrower raises the error, if known.
        resolution: the finest period that the data supports, in pixels, if known.
        is_coarse: whether the starts limit that resolution, by differing in finer detail.
        is_blob: whether they were compared on a copy of the pattern too small to show a shape.
    """

    starts: int
    likenesses: list[float]
    sharpness: float = math.inf
    resolution: float | None = None
    is_coarse: bool = False
    is_blob: bool = False

    @property
    def agreeing(self) -> int:
        """The number of other starts that found the same object."""
        return sum(each >= SAME for each in self.likenesses)

    @property
    def is_confirmed(self) -> bool:
        """Whether two other starts found the same object, or three very nearly did."""
        nearly_agreeing = sum(each >= (SAME + SIMILAR) / 2 for each in self.likenesses)
        return not self.is_blob and (self.agreeing >= 2 or nearly_agreeing >= 3)

    @property
    def closest(self) -> float:
        """The likeness of the start that is most like the best."""
        return max(self.likenesses, default=0.0)


def judge_object(
    error: float, numbers: Mapping[str, float], vortices: int, evidence: Evidence | None
) -> Verdict:
    """Grade an object by its oversampling, its error, its vortices and the starts that agree.

    `numbers` are those of a result. There is no evidence after one start of a named method.
    """
    if numbers["oversampling"] < LEAST_OVERSAMPLING:
        return Verdict(
            POOR,
            "The support covers so much of the grid that many objects fit as well. Give a tighter "
            "one, or leave it to the method auto.",
        )
    if error <= EXACT:
        return Verdict(GOOD, "The model reproduces an oversampled pattern exactly.")
    if not error <= max(LARGEST_ERROR, NOISE_RATIO * numbers.get("noise_error", 0)):
        return Verdict(
            POOR,
            f"The model misses the pattern by {error:.0%}. The support may have collapsed or be "
            "too small. Otherwise check the centre, the mask and the background.",
        )
    if evidence is None:
        return _judge_one_start(error, numbers, vortices)
    return _judge_agreement(error, numbers, vortices, evidence)


def _judge_one_start(error: float, numbers: Mapping[str, float], vortices: int) -> Verdict:
    """Grade an object that no other start confirms. It is fair at best."""
    advice = "Only other starts can confirm an object: use the method auto, or `distpr trials`."
    if vortices:
        return Verdict(
            POOR, f"{_describe_vortices(vortices)}, as that of a trapped start has. {advice}"
        )
    is_usual = error <= USUAL_ERROR or _is_explained(error, numbers)
    return Verdict(FAIR if is_usual else POOR, f"{_describe_error(error, numbers)} {advice}")


def _judge_agreement(
    error: float, numbers: Mapping[str, float], vortices: int, evidence: Evidence
) -> Verdict:
    """Grade an object by how well other starts reproduce it."""
    if evidence.is_blob:
        return Verdict(
            POOR,
            "The starts were compared where the object is only a few pixels wide, and all blobs "
            "are alike. If the fringes are many pixels wide, give images.bin.",
        )
    has_unconfirmed_vortices = vortices and not evidence.agreeing
    if evidence.closest < SIMILAR or has_unconfirmed_vortices:
        trapped = f" {_describe_vortices(vortices)}." if vortices else ""
        return Verdict(
            POOR,
            f"No second start of {evidence.starts} found this object: the nearest is alike at "
            f"{evidence.closest:.2f} in its detail.{trapped} Check the mask and the centre, state "
            "object.support or object.constraint, or run more starts with `distpr trials`.",
        )
    doubts = []
    if not evidence.is_confirmed:
        doubts.append("Trust its outline more than its fine detail.")
    if evidence.is_coarse:
        doubts.append(f"Starts differ in periods under {evidence.resolution:.3g} pixels.")
    if evidence.sharpness < SHARP:
        doubts.append("The data hardly fixes the support, so the object's edge is uncertain.")
    if vortices:
        cause = "artefacts" if evidence.is_coarse else "dislocations, since starts agree"
        doubts.append(f"{_describe_vortices(vortices)}, which may be {cause}.")
    similar = sum(each >= SIMILAR for each in evidence.likenesses)
    agreement = (
        f"{count(similar, 'other start')} found this object too, alike at up to "
        f"{evidence.closest:.2f} in detail."
    )
    grade = GOOD if _is_explained(error, numbers) and not doubts else FAIR
    return Verdict(grade, " ".join([agreement, _describe_error(error, numbers), *doubts]))


def _is_explained(error: float, numbers: Mapping[str, float]) -> bool:
    """Return whether the noise accounts for the error."""
    noise = numbers.get("noise_error")
    return error <= (SMALL_ERROR if noise is None else NOISE_RATIO * noise)


def _describe_error(error: float, numbers: Mapping[str, float]) -> str:
    if "noise_error" not in numbers:
        return (
            f"The model misses the amplitudes by {error:.1%}; give images.gain to have this "
            "compared with the noise."
        )
    if _is_explained(error, numbers):
        return "The error is about what the noise explains."
    return f"The error is {error:.1%}, of which the noise explains {numbers['noise_error']:.1%}."


def _describe_vortices(vortices: int) -> str:
    return f"The phase has {vortices} {'vortex' if vortices == 1 else 'vortices'}"
