"""What real instruments add to the plain ones of `simulator.py`, and their owners do not state.

Points of the pupil are `x + iy` on the unit disc, and `sampling` is in pixels per lambda/D.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy import pi
from numpy.random import Generator
from scipy import ndimage

Array = np.ndarray
MASKS = "astigmatic", "tetrapod", "helix", "step"


@dataclass(frozen=True)
class Vanes:
    """Straight vanes from the pupil's middle to its rim."""

    count: int
    width: float  # as a share of the diameter
    angle: float  # of the first, in radians

    def cover(self, pupil: Array, pitch: float) -> Array:
        """The open share of each of the pupil's samples, which lie `pitch` apart."""
        share = np.ones(pupil.shape)
        for turn in self.angle + 2 * pi * np.arange(self.count) / self.count:
            point = pupil * np.exp(-1j * turn)
            edges = [point.imag - pitch / 2, point.imag + pitch / 2]
            low, high = np.clip(edges, -self.width, self.width)
            share *= 1 - (point.real > 0) * (high - low) / pitch
        return share


@dataclass
class Effects:
    """The defaults change nothing."""

    names: list[str] = field(default_factory=list)
    zernike: Array | float = 0.0  # a smooth mask, as Z1 to Z37
    details: list[Callable[[Array], Array]] = field(default_factory=list)  # other phases
    vanes: Vanes | None = None
    jitter: Array | float = 0.0  # [plane, 2], in pixels
    flux: Array | float = 1.0  # [plane]
    dirt: Array | float = 0.0  # [y, x], as a share of a typical plane's peak


def draw(rng: Generator, is_telescope: bool, sampling: float, planes: int, size: int) -> Effects:
    """Each effect comes by chance, to the instruments on which a user would meet it."""
    effects = Effects()

    def happens(chance: float, name: str, is_possible: bool = True) -> bool:
        if is_drawn := rng.random() < chance and is_possible:
            effects.names.append(name)
        return is_drawn

    mask = str(rng.choice(MASKS))
    is_resolved = sampling >= 1 and size >= 16 * sampling and planes >= 3
    if happens(0.6, f"{mask} mask", is_resolved):
        if mask in ("helix", "step"):
            effects.details.append((_helix if mask == "helix" else _step)(rng))
        else:
            effects.zernike = _saddle(rng, is_tetrapod=mask == "tetrapod")
    if happens(0.25, "ripple", is_telescope):
        effects.details.append(_ripple(rng))
    if happens(0.3, "vanes", is_telescope):
        effects.vanes = Vanes(int(rng.integers(3, 5)), rng.uniform(0.005, 0.03), rng.uniform(0, pi))
    if happens(0.2, "jitter"):
        effects.jitter = rng.normal(0, rng.uniform(0.3, 1.5) * max(1, sampling), (planes, 2))
    if happens(0.4, "sheet", not is_telescope and planes >= 7):
        depth = np.linspace(-1, 1, planes) - rng.uniform(-0.2, 0.2)
        effects.flux = np.exp(-0.5 * (depth / rng.uniform(0.25, 0.6)) ** 2)
    if happens(0.2, "dirt"):
        effects.dirt = rng.uniform(0.005, 0.03) * dirt(rng, (size, size))
    return effects


def dirt(rng: Generator, shape: tuple[int, ...]) -> Array:
    """A blotchy ground of unit standard deviation, with a few specks; nowhere negative."""
    blotches = ndimage.gaussian_filter(rng.normal(size=shape), min(shape) / rng.uniform(8, 24))
    specks, width = np.zeros(shape), rng.uniform(0.8, 2)
    for _ in range(rng.integers(3, 12)):
        specks[tuple(rng.integers(shape))] = rng.uniform(2, 6) * 2 * pi * width**2
    return (blotches - blotches.min()) / blotches.std() + ndimage.gaussian_filter(specks, width)


def _saddle(rng: Generator, is_tetrapod: bool) -> Array:
    """Astigmatism; a tetrapod has more of it, and the second order against the first."""
    first = rng.uniform(1.5, 2.5) if is_tetrapod else rng.uniform(0.7, 1.5)
    second = -first * rng.uniform(0.5, 0.9) * is_tetrapod
    turn, zernike = rng.uniform(0, 2 * pi), np.zeros(37)
    zernike[[5, 11]] = np.cos(turn) * np.array([first, second])  # Z6 and Z12
    zernike[[4, 12]] = np.sin(turn) * np.array([first, second])  # Z5 and Z13
    return zernike


def _helix(rng: Generator) -> Callable[[Array], Array]:
    """A row of like vortices along a diameter, whose image has two lobes that turn with focus."""
    half = rng.integers(1, 5)
    cores = np.arange(-half, half + 1) * rng.uniform(0.55, 0.75) * np.exp(1j * pi * rng.random())
    return lambda pupil: sum(np.angle(pupil - core) for core in cores)


def _step(rng: Generator) -> Callable[[Array], Array]:
    """A plate over the part of the pupil beyond a chord."""
    height, chord, turn = rng.uniform(1, pi), rng.uniform(-0.3, 0.3), rng.uniform(0, 2 * pi)
    return lambda pupil: height * ((pupil * np.exp(-1j * turn)).real > chord)


def _ripple(rng: Generator) -> Callable[[Array], Array]:
    """A polisher's marks: waves of 5 to 12 cycles across the pupil, 0.05 to 0.25 rad RMS in all."""
    count = 12
    waves = pi * rng.uniform(5, 12, count) * np.exp(2j * pi * rng.random(count))
    starts, height = rng.uniform(0, 2 * pi, count), rng.uniform(0.05, 0.25) * np.sqrt(2 / count)
    return lambda pupil: sum(
        height * np.cos((pupil * wave).real + start)
        for wave, start in zip(waves, starts, strict=True)
    )
