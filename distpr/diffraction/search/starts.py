"""One start of the search: from random values, through supports of falling area."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from distpr.diffraction.search.phaser import AllowedValues, Phaser
from distpr.solvers.fienup import ErrorReduction, HybridProjectionReflection, RelaxedReflections
from distpr.solvers.interfaces import Blend

HIO, RAAR = HybridProjectionReflection().blend, RelaxedReflections().blend
ER = ErrorReduction().blend
UPDATES = 4
"""How often the support is drawn anew at each area."""
STEPS = 12
"""The iterations between two drawings of the support."""
EDGE_SIGMA = 0.6
"""A Gaussian's sigma in pixels: enough to close single holes in a support, too little to round
it."""
LOST_POWER = 0.1
"""A support that costs this share of the pattern's power has cut well into the object."""


@dataclass(frozen=True)
class Style:
    """How a start proceeds. No one style suits every object.

    Attributes:
        methods: they take turns, area by area.
        is_positive: whether it bets on an object whose phase is nearly flat.
        is_blurred: whether its iterations allow for partial coherence, as all candidates do.
        sigma: of the smoothing, in pixels, before the brightest part becomes the support.
        only_shrinks: whether a pixel that has left the support stays out.
        detwins: whether half of the support is closed for a moment, which favours one twin.
        ceiling: on the modulus, relative to that of the bulk. It bets on an even density.
    """

    methods: tuple[Blend, ...]
    is_positive: bool = False
    is_blurred: bool = False
    sigma: float = 1.0
    only_shrinks: bool = False
    detwins: bool = False
    ceiling: float | None = None


STYLES = (
    Style((HIO, RAAR)),
    Style((HIO, RAAR), is_positive=True),
    Style((HIO, RAAR), ceiling=1.0),
    Style((HIO,), is_blurred=True),
    Style((RAAR, HIO), is_positive=True),
    Style((RAAR, HIO), ceiling=1.1, sigma=1.6),
    Style((HIO, RAAR), is_blurred=True, ceiling=1.1),
    Style((HIO, RAAR), is_positive=True, sigma=1.6, only_shrinks=True),
    Style((RAAR,), detwins=True),
    Style((HIO, RAAR), is_positive=True),
    Style((HIO,), ceiling=1.0),
    Style((RAAR, HIO), is_blurred=True, sigma=0.7, detwins=True),
)
REFINING_STYLE = Style((RelaxedReflections(beta=0.85).blend,), is_blurred=True, sigma=EDGE_SIGMA)
"""The style for refining a candidate, gentle enough to stay with the object that it is given."""


@dataclass(frozen=True)
class Candidate:
    """An object that is zero outside its support, which holds the flat indices `pixels`."""

    error: float
    pixels: np.ndarray
    values: np.ndarray
    blur: np.ndarray | None

    @classmethod
    def held_by(cls, phaser: Phaser, support: np.ndarray) -> "Candidate":
        """Return the phaser's iterate within a support, with its error and its blur."""
        pixels = np.flatnonzero(support).astype(np.int32)
        return cls(phaser.error(), pixels, phaser.x.ravel()[pixels], phaser.blur)

    @property
    def unevenness(self) -> float:
        """The modulus's mean square over its squared mean: 1 for an even density."""
        moduli = abs(self.values).astype(float)
        return float(np.mean(moduli**2) / np.mean(moduli) ** 2) if moduli.any() else np.inf

    def field(self, shape: tuple[int, ...]) -> np.ndarray:
        """Return the object on its whole grid."""
        field = np.zeros(shape, np.complex64)
        field.ravel()[self.pixels] = self.values
        return field


def largest(values: np.ndarray, area: int) -> np.ndarray:
    """Return a mask of the `area` largest values."""
    chosen = np.zeros(values.shape, bool)
    chosen.ravel()[np.argpartition(values.ravel(), -area)[-area:]] = True
    return chosen


def smoothed(field: np.ndarray, sigma: float) -> np.ndarray:
    """Return the field's modulus, blurred by a Gaussian of `sigma` pixels."""
    from scipy.ndimage import gaussian_filter

    # The kernel is cut short for speed. That drops about 1% of it along each axis.
    return gaussian_filter(abs(field), sigma, mode="wrap", truncate=2.5)


def brightest(field: np.ndarray, area: int, sigma: float, within: np.ndarray | None) -> np.ndarray:
    """Return a support of about `area` pixels, where the smoothed modulus is greatest.

    It lies inside the mask `within`, if that is given.
    """
    smooth = smoothed(field, sigma)
    if within is not None:
        smooth *= within
    return smooth >= max(np.partition(smooth.ravel(), -area)[-area], 1e-30)


def bulk_level(values: np.ndarray) -> float:
    """Return the typical modulus of an object's bulk, to which empty pixels add nothing."""
    power = abs(values).astype(float) ** 2
    return float(np.sqrt((power**2).sum() / power.sum())) if power.any() else 1.0


def polished(
    phaser: Phaser, support: np.ndarray, values: AllowedValues, *, is_fixed: bool
) -> Candidate:
    """Return the object at which error reduction settles, from the phaser's last projection.

    Between three short runs it refines any blur, and redraws the support unless that is fixed.
    """
    phaser.x[:] = phaser.y * support
    for turn in range(3):
        if turn == 1 and not is_fixed:
            support = brightest(phaser.y, int(support.sum()), EDGE_SIGMA, None)
        phaser.iterate(ER, 4, support, values)
        if phaser.blur is not None and turn < 2:
            phaser.fit_blur()
    return Candidate.held_by(phaser, support)


@dataclass
class Start:
    """One run of the search in one style, which continues from the phaser's iterate.

    Attributes:
        values: the values that the iterations keep to.
        allowed: those that the candidates keep to, which may be freer.
        blur: the present estimate, or None if the light is known to be coherent.
    """

    phaser: Phaser
    style: Style
    values: AllowedValues
    allowed: AllowedValues
    blur: np.ndarray | None
    rng: np.random.Generator

    def randomise(self, support: np.ndarray) -> None:
        """Fill the support with random values."""
        shape, is_free = self.phaser.shape, self.values.is_complex and self.values.floor < 0
        turns = self.rng.random(shape) * is_free
        self.phaser.x[:] = support * self.rng.random(shape) * np.exp(2j * np.pi * turns)

    def run_shrinking(self, support: np.ndarray, areas: Sequence[int]) -> Iterator[Candidate]:
        """Yield a candidate for each area in turn, until the support cuts well into the object."""
        style, least = self.style, np.inf
        for step, area in enumerate(areas):
            if style.detwins and step == 2:
                self._detwin(support)
            for _ in range(UPDATES):
                self._iterate(step, STEPS, support)
                within = support if style.only_shrinks and step > 1 else None
                support = brightest(self.phaser.y, area, style.sigma, within)
            yield (candidate := self._candidate(support, is_fixed=False))
            least = min(least, candidate.error)
            if not candidate.error**2 < least**2 + LOST_POWER:
                return

    def run_in_support(self, support: np.ndarray, rounds: int) -> Candidate:
        """Return the best candidate of several rounds in a fixed support."""
        found = []
        for step in range(rounds):
            if self.style.detwins and step == 1:
                self._detwin(support)
            for _ in range(2):
                self._iterate(step, UPDATES * STEPS, support)
            found.append(self._candidate(support, is_fixed=True))
        return min(found, key=lambda each: each.error)

    def _iterate(self, step: int, count: int, support: np.ndarray) -> None:
        """Take `count` iterations of the style's method for this step, and update any ceiling."""
        phaser, style = self.phaser, self.style
        phaser.set_blur(self.blur if style.is_blurred else None)
        phaser.iterate(style.methods[step % len(style.methods)], count, support, self.values)
        if style.ceiling is not None:
            self.values = self.values._replace(
                ceiling=style.ceiling * bulk_level(phaser.y[support])
            )

    def _candidate(self, support: np.ndarray, *, is_fixed: bool) -> Candidate:
        """Return a polished candidate, and leave the iterate as it was."""
        iterate = self.phaser.x.copy()
        self.phaser.set_blur(self.blur)
        candidate = polished(self.phaser, support, self.allowed, is_fixed=is_fixed)
        self.phaser.x[:], self.blur = iterate, candidate.blur
        return candidate

    def _detwin(self, support: np.ndarray) -> None:
        """Confine the iterate briefly to a random half of the support, which favours one twin."""
        places = np.array(np.nonzero(support))
        heights = (self.rng.normal(size=(len(places), 1)) * places).sum(axis=0)
        half = support.copy()
        half[support] = heights <= np.median(heights)
        self.phaser.iterate(ER, 2, half, self.values)


def continued(
    phaser: Phaser, candidate: Candidate, values: AllowedValues, areas: Sequence[int]
) -> list[Candidate]:
    """Refine a candidate in supports of these areas in turn, and return each outcome."""
    phaser.x[:] = field = candidate.field(phaser.shape)
    start = Start(phaser, REFINING_STYLE, values, values, candidate.blur, np.random.default_rng(0))
    return list(start.run_shrinking(field != 0, areas))


def prolonged(
    phaser: Phaser, candidate: Candidate, support: np.ndarray, values: AllowedValues, rounds: int
) -> Candidate:
    """Return the best that a long run of HIO from a candidate finds, or else that candidate.

    A loose support holds many near solutions, which differ by vortices in the pattern's phase. RAAR
    settles in them. HIO comes to rest only at a true one, but may need thousands of iterations.
    """
    phaser.x[:] = candidate.field(phaser.shape)
    start = Start(phaser, Style((HIO,)), values, values, candidate.blur, np.random.default_rng(0))
    return min(candidate, start.run_in_support(support, rounds), key=lambda each: each.error)
