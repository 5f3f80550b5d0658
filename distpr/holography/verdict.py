"""Whether the wave that was found from holograms may be used."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.fitting.verdict import EXACT, FAIR, GOOD, GRADES, POOR
from distpr.holography.annealing import Outline, PriorChoice
from distpr.holography.checks import AGREEING, DISAGREEING, Checks
from distpr.holography.keys import HolographyKeys
from distpr.holography.slow_changes import TRUSTED, SlowChanges
from distpr.holography.tuning import LEAST_REDUNDANCY, Tuning
from distpr.optics.units import format_length
from distpr.schema.problem import Verdict

AT_THE_NOISE = 1.15
"""An error within this factor of what noise alone would leave counts as explained."""
GOOD_SHARE = 0.05
"""The share of the fringes' amplitude, beyond noise, that a good fit's worst plane may miss."""
FAIR_SHARE = 0.85
"""The share that a fair fit's may miss. Beyond it, next to nothing of that plane is explained."""
NEIGHBOURHOOD = 15
"""The width in a preview's pixels over which contrast is averaged: enough to span some fringes, and
to average the noise."""
SPARSE = 0.2
"""The occupancy up to which one hologram has 2.5 numbers for each unknown one."""
LEAST_SHARPNESS = 0.002
"""The `focus.sharpness` that a focus must reach if it was found by a search."""
MISFOCUSED = -0.02
"""The `focus.sharpness`, or `focus.spacing_margin`, under which a stated distance is wrong."""
FAIR_GAIN = 0.015
"""The `Outline.gain` above which a wave is only fair."""
POOR_GAIN = 0.03
"""That above which one hologram's wave is poor. A twin image, which has as much light as shade,
gives about 0.25."""


@dataclass(frozen=True)
class Evidence:
    """What the verdict rests on.

    Attributes:
        previews: a result's tables of that name.
        noise_error: the error that noise leaves, if that is known.
        grain: the error that the residual would be, were it all as strong as its finest detail.
        free_area: in frames, the area on which the wave is unknown and reaches the images.
        choice: the priors in force, if any.
        outline: how the answer departs from the clear beam, if there is a prior.
    """

    keys: HolographyKeys
    error: float
    previews: Mapping[str, np.ndarray]
    noise_error: float | None
    grain: float
    free_area: float
    choice: PriorChoice | None
    outline: Outline | None
    tuning: Tuning | None
    checks: Checks

    @cached_property
    def noise(self) -> float:
        """The error that noise leaves. Where that is unknown, the lesser of two bounds on it."""
        if self.noise_error is not None:
            return self.noise_error
        return min(self.checks.most_noise_error, self.grain)

    @cached_property
    def unexplained(self) -> np.ndarray:
        """See `unexplained_shares`."""
        return unexplained_shares(self.previews, self.noise)

    @cached_property
    def findings(self) -> list[Verdict]:
        """The outcomes of all tests but that of the slow changes. Collective."""
        return [
            _judge_fit(self),
            *_judge_planes(self),
            *_judge_focus(self),
            *_judge_spacing(self),
            *_judge_gain(self),
            *_judge_unknowns(self),
            *_judge_camera(self),
        ]

    @property
    def redundancy(self) -> float:
        """Measured numbers for each unknown one, without a prior."""
        return self.keys.distinct_distances / (2 * self.keys.binning**2 * self.free_area)

    @property
    def occupancy(self) -> float:
        """The share of the frame that the object fills. Without a prior it is taken to fill all."""
        return 1.0 if self.outline is None else self.outline.occupancy

    @property
    def is_confined(self) -> bool:
        """Whether a prior keeps most of the frame clear."""
        if self.choice is None or not (self.choice.is_sparse or self.keys.support is not None):
            return False
        return 2 * self.occupancy < 1  # It then has fewer unknowns than one hologram has numbers.

    @property
    def is_pure(self) -> bool:
        """Whether the object is taken only to absorb, or only to delay."""
        return self.choice is not None and self.choice.material.startswith("pure")

    @property
    def left_free(self) -> str:
        """What a prior leaves to the data of the slow changes: see `slow_changes`."""
        if self.choice is not None and self.choice.material == "pure-absorption":
            return "amplitude"
        return "phase" if self.is_pure or self.is_confined else "wave"


def unexplained_shares(previews: Mapping[str, np.ndarray], noise: float) -> np.ndarray:
    """Return for each previewed plane the share of its fringes that the model misses beyond noise.

    A pixel counts by the contrast around it, so that an object is not judged by its background.
    `noise` is the error that it leaves.
    """
    from scipy.ndimage import uniform_filter

    data, model = (np.sqrt(np.maximum(previews[f"preview/{n}"], 0)) for n in ("data", "model"))
    beam = np.sqrt(np.nanmean(data**2))
    fringes, missed = (np.nan_to_num((data - each) / beam) ** 2 for each in (beam, model))
    weights = uniform_filter(fringes, (len(data), NEIGHBOURHOOD, NEIGHBOURHOOD))
    weights = np.maximum(weights, 0) * np.isfinite(data)
    fringes, missed = (
        np.maximum((weights * (each - noise**2)).sum(axis=(1, 2)), 0) for each in (fringes, missed)
    )
    return np.sqrt(missed / max(fringes.mean(), 1e-30))


def judge_holograms(evidence: Evidence, slow: SlowChanges | None = None) -> Verdict:
    """Return the worst grade of all the tests below, with their advice, the gravest first."""
    findings = [*evidence.findings, *(_judge_slow_changes(evidence, slow) if slow else ())]
    grade = max((each.grade for each in findings), key=GRADES.index)
    findings.sort(key=lambda each: -GRADES.index(each.grade))
    told = [each.advice for each in findings if each.grade != GOOD or grade != POOR]
    return Verdict(grade, " ".join(told))


def _judge_fit(evidence: Evidence) -> Verdict:
    """Grade how much of the fringes the model explains."""
    share, keys = evidence.unexplained.max(), evidence.keys
    if evidence.error <= EXACT and share <= FAIR_SHARE:
        return Verdict(GOOD, "The model reproduces the images.")
    if evidence.error <= AT_THE_NOISE * evidence.noise:
        return Verdict(GOOD, "The error is no more than the noise explains.")
    worst = int(evidence.previews["preview/planes"][evidence.unexplained.argmax()])
    finding = (
        f"Beyond the noise, the model misses {min(share, 1):.0%} of the fringes in plane "
        f"{keys.used_planes[worst]}."
    )
    if share <= GOOD_SHARE:
        return Verdict(GOOD, finding)
    advice = (
        "Check the distances, the flat field and the padding. If the run ended at its limit of "
        "iterations, allow more."
    )
    if share <= FAIR_SHARE:
        advice = f"Trust places and outlines more than values. {advice}"
    if keys.distinct_distances > 2:
        advice += (
            " The wave absorbs most of a fault in one plane, so see that it stays the same without"
            " that plane. If the planes may be displaced, pass --fit tilt or --fit shift."
        )
    return Verdict(FAIR if share <= FAIR_SHARE else POOR, f"{finding} {advice}")


def _judge_planes(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a warning if a plane is only noise, or the planes do not confirm each other."""
    keys, checks = evidence.keys, evidence.checks
    fits_anything = keys.distinct_distances == 2 or (
        keys.distinct_distances > 2 and evidence.redundancy <= 1
    )
    disagreement = checks.disagreement if fits_anything else None
    # Beside a phase object in focus, which shows nothing, fine fringes too may look like noise.
    is_agreed = disagreement is not None and disagreement <= AGREEING
    is_confirmed = is_agreed if fits_anything else evidence.error <= EXACT
    advice = "Check that they show one object, in register, and check their distances."
    if checks.plane_of_noise is not None and not is_confirmed:
        yield Verdict(
            POOR,
            f"Plane {keys.used_planes[checks.plane_of_noise]} is noise, with no trace of the "
            "others' fringes. Leave it out with images.planes.",
        )
    elif fits_anything and disagreement is None:
        yield Verdict(
            FAIR,
            "These planes have too little fine detail to confirm each other: they would fit at "
            "other distances too. Another one, farther off, would settle it.",
        )
    elif disagreement is not None and disagreement > DISAGREEING:
        yield Verdict(POOR, f"The planes agree little better than unrelated ones. {advice}")
    elif disagreement is not None and disagreement > AGREEING:
        yield Verdict(FAIR, f"The planes agree only in part. {advice}")


def _judge_focus(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a warning if the object is not sharp at the distance that was stated or found."""
    if (tuning := evidence.tuning) is None or tuning.sharpness is None:
        return
    if tuning.focus is None:
        if tuning.sharpness < MISFOCUSED:
            yield Verdict(
                POOR,
                "The object is out of focus at the stated distance, so the prior misleads. Have "
                'the focus found: give optics.distance as { search = ["5 um", "40 um"] }.',
            )
    elif tuning.focus.is_at_an_end:
        yield Verdict(
            POOR, "The best focus is at an end of the range. Widen optics.distance.search."
        )
    elif tuning.sharpness < LEAST_SHARPNESS:
        yield Verdict(
            POOR,
            "No distance in the range brings an object into sharp focus. Check the wavelength, the "
            "pixel and optics.distance.search, or give the distance.",
        )


def _judge_spacing(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a warning if the farthest plane fits better at another distance."""
    margin = evidence.tuning.spacing_margin if evidence.tuning else None
    if margin is not None and margin < 0:
        yield Verdict(
            POOR if margin < MISFOCUSED else FAIR,
            "The images fit better with the farthest plane at another distance. Check "
            "optics.distance, the wavelength and the pixel.",
        )


def _judge_gain(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a warning if the wave is brighter than the beam.

    A thin object adds no light, so gain shows an error that the misfit cannot.
    """
    if evidence.redundancy >= LEAST_REDUNDANCY or not evidence.is_confined:
        return
    if evidence.outline is not None and (gain := evidence.outline.gain) > FAIR_GAIN:
        yield Verdict(
            POOR if gain > POOR_GAIN and evidence.keys.distinct_distances == 1 else FAIR,
            "In places the wave is brighter than the beam. Unless the object is thick, it is out "
            "of focus, or its phase is too broad or too strong for these images. Another plane, "
            "farther off, would settle it.",
        )


def _judge_unknowns(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a grade where the images alone have too few numbers to determine the wave."""
    distances, occupied = evidence.keys.distinct_distances, f"{evidence.occupancy:.0%} of the frame"
    if evidence.redundancy >= LEAST_REDUNDANCY:
        return
    is_sparse_enough = evidence.occupancy <= SPARSE * distances / evidence.keys.binning**2
    if evidence.is_confined and is_sparse_enough:
        yield Verdict(GOOD, f"The object fills {occupied}, so the clear beam settles its phase.")
    elif distances > 1:
        yield Verdict(
            FAIR,
            f"With {evidence.redundancy:.1f} measured numbers for each unknown, the slow changes "
            "of the phase are ill determined: their height depends on the padding and the method. "
            f"{'A third plane' if distances == 2 else 'More planes'}, or object.support, would "
            "settle them.",
        )
    elif evidence.is_confined:
        yield Verdict(
            FAIR,
            f"The object fills {occupied}, which is much for one hologram: the slow changes of its "
            "phase are ill determined. Check the focus. A second plane would settle them.",
        )
    elif evidence.is_pure:
        yield _judge_material(evidence)
    elif evidence.choice is None:
        yield Verdict(
            POOR,
            "One hologram does not determine a wave: this one holds the twin image too. Use the "
            "method auto, or give object.prior.",
        )
    else:
        yield Verdict(
            POOR,
            "One hologram determines only an object that leaves most of the beam clear, and this "
            "answer does not. Check the distance and the flat field, give object.support, or add "
            "a second plane.",
        )


def _judge_material(evidence: Evidence) -> Verdict:
    """Grade one hologram of a dense object that is taken to be of one pure material.

    With an unknown for each number, it must show the material by fitting well, or else by leaving
    enough of the beam clear.
    """
    assert evidence.choice is not None
    absorbs = evidence.choice.material == "pure-absorption"
    does = "absorbs" if absorbs else "delays"
    shows_the_beam = absorbs and not evidence.choice.hides_the_beam
    has_numbers_to_spare = shows_the_beam and LEAST_REDUNDANCY * evidence.occupancy <= 1
    if _judge_fit(evidence).grade == GOOD or has_numbers_to_spare:
        return Verdict(
            FAIR,
            f"The object is dense, and one hologram determines it if it only {does} the light. A "
            "second plane would confirm that.",
        )
    return Verdict(
        POOR,
        f"One hologram determines an object that leaves most of the beam clear, or one that only "
        f"{does} the light. This one fits neither. Check the distance, or add a second plane.",
    )


def _judge_slow_changes(evidence: Evidence, slow: SlowChanges) -> Iterator[Verdict]:
    """Yield a warning if the phase's slow changes have not converged, or drown in the residual."""
    if evidence.is_confined or not slow.widest:
        return
    trust = f"Trust no feature wider than {format_length(slow.widest, 2)}."
    if slow.unsettled > max(TRUSTED / 2, slow.undetermined):
        yield Verdict(
            POOR if slow.unsettled > 2 * TRUSTED else FAIR,
            "The slow changes of the phase have not converged: a short refit moves them by "
            f"{slow.unsettled:.0%} of the wave's variation. {trust} Allow more iterations, or "
            "state the material.",
        )
    elif np.hypot(slow.undetermined, slow.unsettled) > TRUSTED:
        yield Verdict(
            FAIR, f"The images do not determine the slowest changes of the phase. {trust}"
        )


def _judge_camera(evidence: Evidence) -> Iterator[Verdict]:
    """Yield a warning if the camera seems to have an offset that was not stated."""
    keys = evidence.keys
    is_offset_stated = keys.dark is not None or keys.background is not None
    is_exact = evidence.error <= EXACT / 10  # Strictly, since an offset costs a fit very little.
    if is_offset_stated or is_exact:
        return
    tuned = evidence.tuning.estimate if evidence.choice and evidence.tuning else None
    if (offset := evidence.checks.offset(tuned)) is not None:
        yield Verdict(
            FAIR,
            f"The images fit better without roughly {offset:.0%} of their light, so the camera "
            "seems to have an offset, which weakens the object's contrast. Give images.dark.",
        )
