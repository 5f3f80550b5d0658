"""Learning from the images how strong the object is at each frequency, and how strong the noise.

Their ratio is the ridge of least expected error (Wiener's). The object's power is taken to fall as
a power of the frequency, as that of projected bodies and textures does. Its few constants and the
noise are those under which the images are likeliest.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize

from distpr.holography.matter.thin_object import TINY, ThinObject
from distpr.holography.matter.transfer import Ridge
from distpr.solvers.descent import formed

BANDS, GRADES = 40, 16
"""Frequencies are pooled in so many bands, and within a band by how firmly the images hold them."""
LEAST_NOISE = 1e-4
"""A floor on the noise, as a share of the beam's amplitude. It keeps a ridge on exact data."""
FAINTEST = 1e-3
"""A floor on the object's power, as a share of the noise's. It keeps the ridge finite."""
USUAL_SLOPE, SLOPE_SPREAD = 4.0, 0.7
"""The power of bodies with a sharp surface falls with this exponent (Porod's law). Rough ones have
less. Where the images say little, the exponent stays within about that spread of it."""
USUAL_WIDTH, WIDTH_SPREAD = 0.5, 1.0
"""The period at which the power levels off is about this share of the frame, within e to this."""


class Powers(NamedTuple):
    """The variance of a pixel's amplitude, and the object's power spectrum.

    At `f` cycles a sample the phase has the power
    `level / (f^2 + 1 / width^2)^(slope / 2) * exp(-(2 pi softness f)^2)`, in squared radians. White
    noise of one radian would have the power 1. `width` and `softness` are in samples.
    """

    noise: float
    level: float
    slope: float
    width: float
    softness: float

    def of_object(self, squared: np.ndarray) -> np.ndarray:
        """Return the phase's power at squared frequencies."""
        fall = self.slope / 2 * np.log(squared + self.width**-2)
        fall += (2 * np.pi * self.softness) ** 2 * squared
        return self.level * np.exp(-fall) + FAINTEST * self.noise

    def of_error(self, thin: ThinObject, place: slice, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the error's power in a piece of `ObjectGrid.frequencies`, for an endless frame."""
        count, noise = len(thin.planes.images), self.noise * thin.planes.noise_gain(y, x)
        return 1 / (count * thin.firmness[place] / noise + 1 / self.of_object(y * y + x * x))

    def binned(self, size: float) -> "Powers":
        """Return the powers of the same object and images, in pixels that are `size` as wide."""
        level = self.level * size ** (self.slope - 2)
        return Powers(
            self.noise / size**2, level, self.slope, self.width / size, self.softness / size
        )

    def ridge(self, planes: int) -> Ridge:
        """Return Wiener's ridge for so many planes. It leaves the mean phase free."""

        def ridge(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            squared = y * y + x * x
            return self.noise / planes / self.of_object(squared) * (squared > 0)

        return ridge


def weak_powers(thin: ThinObject) -> Powers:
    """Return the powers under which a weak object is likeliest to give the images. Collective."""
    planes, space, count = thin.planes, thin.space, len(thin.planes.images)
    with formed(space) as flat, formed(space) as gradient:
        misfit = thin.evaluate(planes.plain_task.objective, flat, gradient, priors=False).value

        def terms(place: slice, y: np.ndarray, x: np.ndarray) -> list[np.ndarray]:
            # The gradient holds the one sum of the planes' spectra that an object can change.
            firmness, gain = thin.firmness[place] + TINY, planes.noise_gain(y, x)
            power = count * abs(gradient[place] / thin.scales[place]) ** 2 / firmness
            return [count * firmness / gain, power / gain, power]

        counts, squared, firmness, power, raw = _pooled(thin, terms)
    seen = _seen(thin)
    # Beside those sums, several planes hold what no object explains. That is noise alone.
    spare = (planes.measurements.pixels - seen * counts.sum()) * (count > 1)
    rest = max(2 * count * misfit - counts @ raw, 0) / planes.mean_noise_gain
    counts, power = seen * counts, power / seen
    typical = (counts @ power + rest * (count > 1)) / (counts.sum() + spare) + LEAST_NOISE**2

    def surprise(powers: Powers) -> float:
        expected = powers.noise + firmness * powers.of_object(squared)
        of_rest = rest / powers.noise + spare * np.log(powers.noise / typical) if spare else 0
        return float(counts @ (power / expected + np.log(expected / typical)) + of_rest)

    frame = min(planes.spectrum.shape)
    usual = Powers(typical, 1.0, USUAL_SLOPE, USUAL_WIDTH * frame, 0.0)
    level = typical / (np.average(firmness * usual.of_object(squared), weights=counts) + TINY)
    starts = [usual._replace(noise=s * typical, level=(1 - s) * level) for s in (0.02, 0.9)]
    return space.rows.comm.on_root(lambda: _likeliest(surprise, starts, frame, counts.sum()))


def fitted_powers(thin: ThinObject, x: np.ndarray, before: Powers) -> tuple[Powers, float]:
    """Return the powers that a fit shows, which was made under those `before`. Collective.

    This is MacKay's update, in which each frequency counts as far as the images determine it. With
    the powers comes twice the negative log likelihood of the images under those before.
    """
    planes, count, seen = thin.planes, len(thin.planes.images), _seen(thin)

    def terms(place: slice, y: np.ndarray, z: np.ndarray) -> list[np.ndarray]:
        ridge = thin.ridge(y, z) + TINY
        left = ridge / (thin.firmness[place] + ridge)
        power = abs(x[place] * thin.scales[place] / thin.grid.shares) ** 2
        gain = planes.noise_gain(y, z)
        return [seen * (1 - left), power, -seen * np.log(left), gain * (count - 1 + left)]

    counts, squared, known, power, learnt, unfitted = _pooled(thin, terms)
    with thin.wave(x) as spectrum:
        missed = planes.error(spectrum) ** 2 * planes.measurements.norms.sum()
    noise = max(missed / max(seen * counts @ unfitted, 1), LEAST_NOISE**2)

    def surprise(powers: Powers) -> float:
        expected = powers._replace(noise=before.noise).of_object(squared)
        return float(counts @ (power / expected + known * np.log(expected)))

    frame, weight = min(planes.spectrum.shape), counts @ known + 1
    found = thin.space.rows.comm.on_root(lambda: _likeliest(surprise, [before], frame, weight))
    of_noise = missed / (before.noise * planes.mean_noise_gain)
    of_noise += planes.measurements.pixels * np.log(before.noise)
    of_object = counts @ (power / before.of_object(squared) + learnt)
    return found._replace(noise=float(noise)), float(of_noise + of_object)


def _seen(thin: ThinObject) -> float:
    """Return the share of the grid that an average plane has measured."""
    samples = thin.grid.columns.length * thin.grid.pipeline.depth
    return thin.planes.measurements.pixels / len(thin.planes.images) / samples


def _pooled(
    thin: ThinObject, terms: Callable[[slice, np.ndarray, np.ndarray], list[np.ndarray]]
) -> list[np.ndarray]:
    """Pool like frequencies, and return their counts, their mean square, and each term's mean.

    `terms` is called for each piece of `ObjectGrid.frequencies`. Frequency zero is left out.
    """
    grid = thin.grid
    lowest, size = -2 * np.log(max(grid.columns.length, grid.pipeline.depth)), BANDS * GRADES
    blocks = []
    for place, y, x in grid.frequencies():
        squared = y * y + x * x
        band = (1 - np.log(squared + TINY) / lowest).clip(0, 1 - 1e-9) * BANDS
        grade = (GRADES + np.log2(thin.firmness[place] + TINY)).clip(0, GRADES - 1)
        lines = np.arange(len(squared))[:, None] * size
        pools = lines + band.astype(int) * GRADES + grade.astype(int)
        shares = grid.shares * (squared > 0)
        weights = (shares * each for each in (1, squared, *terms(place, y, x)))
        sums = [np.bincount(pools.ravel(), each.ravel(), lines.size * size) for each in weights]
        blocks.append(np.reshape(sums, (len(sums), -1, size)).transpose(0, 2, 1))
    width = max(grid.pipeline.comm.gather_all(len(blocks[0]) if blocks else 0))
    by_row = np.concatenate([np.zeros((width, size, 0)), *blocks], axis=2)
    counts, *totals = thin.space.rows.total(np.ascontiguousarray(by_row))
    return [counts[counts > 0], *(each[counts > 0] / counts[counts > 0] for each in totals)]


def _likeliest(
    surprise: Callable[[Powers], float], starts: list[Powers], frame: int, count: float
) -> Powers:
    """Return the powers that minimise twice a negative log likelihood, of so many numbers.

    `frame` is the frame's width in samples.
    """
    middle = frame**-0.5 / 2  # The level is held at this frequency, where it is best known.

    def powers(values: np.ndarray) -> Powers:
        noise, level, slope, width, softness = map(float, values)
        level = math.exp(level) * middle**slope
        return Powers(
            math.exp(noise), level, slope, frame * math.exp(width), max(softness, 0) ** 0.5
        )

    def cost(values: np.ndarray) -> float:
        strays = values[2:4] - [USUAL_SLOPE, np.log(USUAL_WIDTH)]
        of_usual = np.sum((strays / [SLOPE_SPREAD, WIDTH_SPREAD]) ** 2)
        return float((surprise(powers(values)) + of_usual) / np.sqrt(count))

    bounds, fits = [(2 * np.log(LEAST_NOISE), 0), (-40, 40), (2, 8), (-5, 3), (0, 25)], []
    for noise, level, slope, width, softness in starts:
        values = (
            np.log(noise),
            np.log(level / middle**slope),
            slope,
            np.log(width / frame),
            softness**2,
        )
        first, options = np.clip(values, *np.transpose(bounds)), {"ftol": 1e-5, "maxiter": 200}
        fits.append(optimize.minimize(cost, first, method="SLSQP", bounds=bounds, options=options))
    return powers(min(fits, key=lambda each: each.fun).x)
