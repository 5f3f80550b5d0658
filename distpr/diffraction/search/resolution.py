"""How fine a detail the data supports, and how well the starts agree down to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.diffraction.search.reduction import SHELLS, SmallPattern
from distpr.diffraction.verdict import SAME, Evidence

LEAST_SIGNAL = 9
"""A shell counts where the variance of its fringes is this many times that of the noise in one
speckle. That is three standard deviations, or nine photons in a speckle. Fitted noise gives 2."""
LEAST_ELEMENTS = 5
"""Objects that are fewer elements of resolution across are blobs, and all blobs are alike."""


def supported_shells(field: np.ndarray, pattern: SmallPattern) -> int:
    """Return the number of shells within which an object's fringes stand out in the data."""
    from scipy import fft

    pixels = np.maximum(pattern.shell_sums(pattern.measured), 1)
    data, model = (
        pattern.measured * (each - (pattern.shell_sums(each) / pixels)[pattern.shells])
        for each in (
            np.nan_to_num(pattern.intensity),
            pattern.measured * abs(fft.fftn(field, norm="ortho")) ** 2,
        )
    )
    speckle = field.size / max(int(np.count_nonzero(field)), 1)
    signal, noise = pattern.shell_sums(data * model), pattern.shell_sums((data - model) ** 2)
    return int(np.flatnonzero(speckle * signal > LEAST_SIGNAL * noise).max(initial=0)) + 1


@dataclass(frozen=True)
class Agreement:
    """How like the best start the next best are.

    Attributes:
        curves: for each of them, its likeness up to each shell of `pattern`.
        supported: the number of shells that the data supports.
        area: of the best start's support, in the pixels of `pattern`'s object.
    """

    curves: list[np.ndarray]
    supported: int
    area: int
    pattern: SmallPattern

    def likenesses(self, shells: int) -> list[float]:
        """Return each start's likeness within so many shells, in the order of their ranks."""
        return [float(each[shells - 1]) for each in self.curves]

    @cached_property
    def fewest(self) -> int | None:
        """The fewest shells within which the object is more than a blob; None if it always is."""
        shares = self.pattern.shell_sums(np.ones(self.pattern.shape)).cumsum()
        elements = self.area * shares / shares[-1]
        (enough,) = np.nonzero(elements >= LEAST_ELEMENTS ** len(self.pattern.shape))
        return int(enough[0]) + 1 if enough.size else None

    @property
    def compared(self) -> int:
        """The shells within which starts are compared. A bad fit cannot narrow them to a blob."""
        return max(self.supported, self.fewest or SHELLS)

    @property
    def confirmed(self) -> int | None:
        """The most of those shells within which the starts confirm the best one, if any.

        Within fewer than all, two trapped starts are often alike. There it takes half of the
        starts, and more than a blob.
        """
        if Evidence(1 + len(self.curves), self.likenesses(self.compared)).is_confirmed:
            return self.compared
        for shells in range(self.compared, (self.fewest or SHELLS) - 1, -1):
            if sum(each >= SAME for each in self.likenesses(shells)) >= len(self.curves) / 2:
                return shells
        return None
