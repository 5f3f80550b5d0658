"""Setting a wave beside a beam's frames: what it misses, and what the frames' numbers should be."""

from typing import NamedTuple

import numpy as np

from distpr.holography.beam.course import Course
from distpr.holography.beam.frames import Frames, Freedom
from distpr.holography.beam.radii import Light, moments
from distpr.holography.beam.survey import read_rows
from distpr.holography.planes import Planes

NUDGE = 0.02
"""The shift in pixels by which an image's slope is taken. Single precision still resolves it."""
LONGEST_STEP = 2.0
"""The most pixels that a frame moves at once, and the greatest factor on its brightness. A linear
model holds no further."""
EDGE = 2.0
"""The ground is taken from beyond about so many radii, where a Gaussian has 0.03% of its peak.
Nearer in, it would stand in for light that the wave misses."""


def modelled(planes: Planes, x: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Return this rank's rows of the wave's intensity at a place, in the solver's units."""
    return np.square(
        abs(planes.spectrum.field(planes.pipeline, x, place[0], place[1:].tolist())), dtype=float
    )


def measured(planes: Planes, plane: int) -> np.ndarray:
    """Return this rank's rows of a frame in the solver's units, with NaN for unusable pixels."""
    image = read_rows(planes.measurements.detector, plane, planes.pipeline.image_rows)
    image /= planes.measurements.units[plane] ** 2
    return image


class Residual(NamedTuple):
    """Sums over each plane's pixels, `[plane]`, in the solver's units of intensity squared.

    Attributes:
        squares: of the residual.
        noise: the part of that which is white, by its second differences.
        chance: about three standard deviations of the difference between those two.
        signal: the squares of the wave's intensity.
        variance: of the noise in one pixel, on average over the light.
    """

    squares: np.ndarray
    noise: np.ndarray
    chance: np.ndarray
    signal: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, planes: Planes, x: np.ndarray, units: np.ndarray | None = None) -> "Residual":
        """Compare the wave whose spectrum is `x` with each frame. Collective.

        With the `Measurements.units` of other planes, the sums are in those.
        """
        sums = []
        for plane, place in enumerate(planes.places):
            model = modelled(planes, x, place)
            residual = measured(planes, plane) - model
            white = np.diff(residual, 2) ** 2 / 6
            # A pixel counts only where its differences exist, so that both sums span the same.
            is_used = np.isfinite(white)
            white[~is_used] = 0
            residual, model = (np.where(is_used, each[:, 1:-1], 0) for each in (residual, model))
            pairs = (residual,) * 2, (white, is_used), (white,) * 2, (model,) * 2, (white, model)
            sums.append([*(np.einsum("yx,yx->y", *each) for each in pairs), model.sum(axis=1)])
        totals = planes.pipeline.image_rows.total(np.array(sums)).T
        squares, noise, fourth, signal, lit, light = totals
        scale = 1.0 if units is None else (planes.measurements.units / units) ** 4
        return cls(*(scale * np.array([squares, noise, 2 * np.sqrt(fourth), signal, lit / light])))

    @property
    def excess(self) -> float:
        """The squares in all planes that noise does not explain. Zero if chance explains them."""
        return max(0.0, (self.squares - self.noise).sum() - float(np.linalg.norm(self.chance)))

    @property
    def missed(self) -> np.ndarray:
        """The RMS of each plane's residual beyond noise, as a share of its intensity's."""
        return np.sqrt(np.maximum(self.squares - self.noise - self.chance, 0) / self.signal)


def refined(
    frames: Frames, free: Freedom, planes: Planes, x: np.ndarray, radii: np.ndarray
) -> Frames:
    """Return the frames' numbers after a step of Gauss and Newton, with the wave held. Collective.

    `planes` must have been loaded with `frames`. `radii` are the beam's, `[plane, 2]` in pixels.
    """
    shifts, brightness, row_ground, column_ground = (each.copy() for each in frames)
    is_free = np.repeat([free.brightness, free.shifts, free.ground], [1, 2, 3])
    for plane in range(len(shifts)):
        gram, (row_sums, column_sums) = _normal_equations(planes, x, plane, radii[plane])
        matrix, right = gram[:-1, :-1][np.ix_(is_free, is_free)], gram[:-1, -1][is_free]
        scale, step = np.sqrt(np.diag(matrix)) + 1e-300, np.zeros(len(is_free))
        step[is_free] = np.linalg.lstsq(matrix / scale / scale[:, None], right / scale)[0] / scale
        gain = np.clip(1 + step[0], 1 / LONGEST_STEP, LONGEST_STEP)
        brightness[plane] *= gain
        shifts[plane] += np.clip(step[1:3] / gain, -LONGEST_STEP, LONGEST_STEP)
        level, along_rows, along_columns = step[3:] * planes.measurements.units[plane] ** 2
        row_ground[plane] += along_rows * row_sums
        column_ground[plane] += level + along_columns * column_sums
    if free.only_a_line:
        shifts = Course.through(planes.places[:, 0], shifts).at(planes.places[:, 0])
    return Frames(shifts, brightness, row_ground, column_ground)


def _normal_equations(
    planes: Planes, x: np.ndarray, plane: int, radii: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    """Return the inner products `[7, 7]` of some maps of a plane, and the wave's two profiles.

    The maps are the wave's intensity, its changes with the two shifts, a constant, the smears along
    the rows and the columns, and the residual. As left factors, the three of the ground are faded
    out within the beam.
    """
    rows, place = planes.pipeline.image_rows, planes.places[plane]
    model, *nudged = (modelled(planes, x, place + NUDGE * each) for each in np.diag([0, 1, 1]))
    data, profiles = measured(planes, plane), Light(model, rows).profiles()
    spans = zip(profiles, moments(profiles)[0], EDGE * radii, strict=True)
    down, across = (((np.arange(len(each)) - at) / edge) ** 2 for each, at, edge in spans)
    grams = np.empty((len(rows.mine), 7, 7))
    for piece, part in rows.pieces(7 * model.shape[1]):
        slopes = [(each[part] - model[part]) / NUDGE for each in nudged]
        grounds = np.ones(1), profiles[0][piece, None], profiles[1]
        terms = np.broadcast_arrays(model[part], *slopes, *grounds, data[part] - model[part])
        maps = np.where(np.isfinite(data[part, None]), np.stack(terms, axis=1), 0)
        outside, left = (down[piece, None] + across) ** 6, maps.copy()
        left[:, 3:6] *= (outside / (1 + outside))[:, None]
        grams[part] = left @ maps.transpose(0, 2, 1)
    return rows.total(np.moveaxis(grams, 0, -1)), profiles
