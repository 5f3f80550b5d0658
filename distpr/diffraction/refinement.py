"""What changes with the object during a run: its support, and the blur of its pattern."""

from dataclasses import dataclass, replace

import numpy as np

from distpr.contest.record import Tried
from distpr.diffraction.blurred_image import BlurredImage
from distpr.diffraction.support import SupportRule
from distpr.diffraction.verdict import Evidence
from distpr.fitting.objective import ProjectedTerm
from distpr.misfits.measured import Measured
from distpr.parallel.space import SlabSpace

Learned = dict[str, list[float]]
TRIED = "tried"
BLUR_EVERY = 10
"""Iterations between two steps in the blur. A step costs several transforms."""


def evidence_in(learned: Learned) -> Evidence | None:
    """Return the search's evidence from a run's choices, or None if there was no search."""
    if "likenesses" not in learned:
        return None
    return Evidence(
        starts=int(learned["starts"][0]),
        likenesses=learned["likenesses"],
        sharpness=learned["sharpness"][0],
        resolution=learned["resolution"][0] if "resolution" in learned else None,
        is_coarse=any(learned.get("is_coarse", [])),
        is_blob=any(learned.get("is_blob", [])),
    )


def as_learned(evidence: Evidence) -> Learned:
    """Return the evidence in the form in which a run's choices hold it."""
    return {
        "starts": [evidence.starts],
        "likenesses": evidence.likenesses,
        "sharpness": [evidence.sharpness],
        "is_coarse": [evidence.is_coarse],
        "is_blob": [evidence.is_blob],
        **({} if evidence.resolution is None else {"resolution": [evidence.resolution]}),
    }


def tried_as_learned(rows: list[Tried]) -> Learned:
    """Return the search's candidates in the form in which a run's choices hold them."""
    return {
        f"{TRIED}:{place:02}:{row.stage}:{row.name}": [row.score, row.distance]
        for place, row in enumerate(rows)
    }


def tried_in(learned: Learned) -> list[Tried]:
    """Return the search's candidates from a run's choices, in their order."""
    rows = sorted((key.split(":"), each) for key, each in learned.items() if key.startswith(TRIED))
    return [Tried(name, score, distance, stage) for (*_, stage, name), (score, distance) in rows]


@dataclass
class RunState:
    """What a model knows of the run in progress.

    Attributes:
        support: this rank's rows of the present support.
        packed_first: those of the support that a run starts from, as packed bits.
        learned: the run's `choices`: `blur`, and after a search its `Evidence`, what it
            tried, the support's `area`, and `real_above` some bound if such an object fits.
    """

    support: np.ndarray
    packed_first: np.ndarray
    learned: Learned


@dataclass(frozen=True)
class PatternRefinement:
    """Updates the support and the blur. It implements `solvers.interfaces.Refinement`.

    Under a blur, the methods project onto amplitudes that are deblurred anew for each iterate.
    """

    state: RunState
    space: SlabSpace
    rule: SupportRule | None
    image: BlurredImage
    modulus: ProjectedTerm
    data: Measured
    fits_blur: bool

    def begin(self, mask: np.ndarray | None) -> np.ndarray:
        state, data = self.state, self.data
        if mask is not None:
            state.support[:] = mask
        elif "area" not in state.learned:  # Otherwise a search has just drawn the support.
            state.support[:] = np.unpackbits(state.packed_first, 1, state.support.shape[1])
        if self.fits_blur and "blur" not in state.learned:
            self._set_blur(np.zeros(len(self.image.shape)))
        is_blurred = self.image.blur is not None
        own = replace(data, amplitudes=data.amplitudes.copy()) if is_blurred else data
        self.modulus.term.data = own
        return state.support

    def _set_blur(self, blur: np.ndarray) -> None:
        self.image.blur, self.state.learned["blur"] = blur, blur.tolist()

    def refine(self, x: np.ndarray, iteration: int) -> None:
        self._deblur(x)
        if self.rule is not None:
            area = self.state.learned.get("area")
            self.rule.refine(x, iteration, int(area[0]) if area else None)
        is_blur_due = iteration != 0 and iteration % BLUR_EVERY == 0
        if self.fits_blur and is_blur_due:
            y = self.space.combine(self.space.new(), (1, x))
            self.modulus.add_move(x, y, 1.0)
            self._set_blur(self.image.fitted_blur(y, self.state.support))
            self.space.release(y)
            self._deblur(x)

    def _deblur(self, x: np.ndarray) -> None:
        if self.image.blur is not None:
            self.image.deblur_data(x, self.modulus.term.data.amplitudes)
