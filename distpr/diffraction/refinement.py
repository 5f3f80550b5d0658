"""What changes with the object during a run: its support, and the blur of its pattern."""

from dataclasses import dataclass, replace

import numpy as np

from distpr.diffraction.blurred_image import BlurredImage
from distpr.diffraction.support import SupportRule
from distpr.diffraction.verdict import Evidence
from distpr.fitting.objective import ProjectedTerm
from distpr.misfits.measured import Measured
from distpr.parallel.space import SlabSpace

Learned = dict[str, list[float]]
BLUR_EVERY = 10
"""Iterations between two steps in the blur."""


def evidence_in(learned: Learned) -> Evidence | None:
    if "likenesses" not in learned:
        return None
    return Evidence(int(learned["starts"][0]), learned["likenesses"], learned["sharpness"][0])


def as_learned(evidence: Evidence) -> Learned:
    return {
        "starts": [evidence.starts],
        "likenesses": evidence.likenesses,
        "sharpness": [evidence.sharpness],
    }


@dataclass
class RunState:
    """What a model knows of the run in progress.

    Attributes:
        learned: the run's own record: `blur`, and after a search its `Evidence`, the
            support's `area`, and `real_above` some bound if such an object fits.
        searched: what a search has just found, for the run that begins next.
    """

    support: np.ndarray
    packed_first: np.ndarray
    learned: Learned
    searched: Learned | None = None


@dataclass(frozen=True)
class PatternRefinement:
    """Implements `solvers.interfaces.Refinement`.

    Under a blur, the methods project onto amplitudes that are deblurred anew for each iterate.
    """

    state: RunState
    space: SlabSpace
    rule: SupportRule | None
    image: BlurredImage
    modulus: ProjectedTerm
    data: Measured
    fits_blur: bool

    def begin(self, mask: np.ndarray | None, learned: Learned) -> np.ndarray | None:
        state, term = self.state, self.modulus.term
        if state.searched is not None:
            learned |= state.searched
        elif mask is None:
            state.support[:] = np.unpackbits(state.packed_first, 1, state.support.shape[1])
        if mask is not None:
            state.support[:] = mask
        if self.fits_blur:
            learned.setdefault("blur", [0.0] * len(self.image.shape))
        state.learned, state.searched = learned, None
        self.image.blur = np.array(learned["blur"]) if "blur" in learned else None
        data = self.data
        is_blurred = self.image.blur is not None
        term.data = replace(data, amplitudes=data.amplitudes.copy()) if is_blurred else data
        return None if self.rule is None else state.support

    def refine(self, x: np.ndarray, iteration: int) -> None:
        self._deblur(x)
        if self.rule is not None:
            area = self.state.learned.get("area")
            self.rule.refine(x, iteration, int(area[0]) if area else None)
        if self.fits_blur and iteration and iteration % BLUR_EVERY == 0:
            y = self.space.combine(self.space.new(), (1, x))
            self.modulus.add_move(x, y, 1.0)
            self.image.blur = self.image.fitted_blur(y, self.state.support)
            self.state.learned["blur"] = self.image.blur.tolist()
            self.space.release(y)
            self._deblur(x)

    def _deblur(self, x: np.ndarray) -> None:
        if self.image.blur is not None:
            self.image.deblur_data(x, self.modulus.term.data.amplitudes)
