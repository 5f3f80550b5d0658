"""Learning from the images how strong the object is at each frequency, and how strong the noise.

Their ratio is the ridge of least expected error (Wiener's). The object's power is taken to fall as
a power of the frequency, as that of projected bodies and textures does. Its few constants and the
noise are those under which the images are likeliest.
"""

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
        return self.level * np.exp(
            -np.minimum(fall + (2 * np.pi * self.softness) ** 2 * squared, 60)
        )

    def of_error(self, thin: ThinObject, place: slice, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the error's power in a piece of `ObjectGrid.frequencies`, for an endless frame."""
        count, noise = len(thin.planes.images), self.noise * thin.planes.noise_gain(y, x)
        return 1 / (count * thin.firmness[place] / noise + 1 / self.of_object(y * y + x * x))

    def binned(self, size: int) -> "Powers":
        """Return the powers of the same object and images, in pixels that are `size` as wide."""
        level = self.level * size ** (self.slope - 2)
        return Powers(
            self.noise / size**2, level, self.slope, self.width / size, self.softness / size
        )

    def ridge(self, planes: int) -> Ridge:
        """Return Wiener's ridge for so many planes. It leaves the mean phase free."""

        def ridge(y: np.ndarray, x: np.ndarray) -> np.ndarray:
            squared = y * y + x * x
            return np.minimum(self.noise / planes / self.of_object(squared), 1e6) * (squared > 0)

        return ridge


class Pools(NamedTuple):
    """Sets of like frequencies. Each attribute is `[pool]`, and all but the first are means.

    Attributes:
        counts: the measured numbers in each.
        squared: the squared frequency.
        firmness: the squared response, summed over the planes.
        power: of the images' amplitudes. It should be `noise + firmness * the object's power`.
            Where a blur was undone, this and the firmness are as they were before.
    """

    counts: np.ndarray
    squared: np.ndarray
    firmness: np.ndarray
    power: np.ndarray


def pools_about(thin: ThinObject, x: np.ndarray) -> Pools:
    """Return what the images say of each frequency, with the model made linear about `x`.

    The last pool holds what no phase could explain: that in which the planes contradict each other.
    """
    planes, grid, space = thin.planes, thin.grid, thin.space
    count, samples = len(planes.images), grid.columns.length * grid.pipeline.depth
    lowest = np.log(max(grid.columns.length, grid.pipeline.depth) ** -2.0)
    sums = np.zeros((6, BANDS * GRADES))
    with formed(space) as gradient:
        misfit = thin.evaluate(planes.plain_task.objective, x, gradient, priors=False).value
        for place, down, across in grid.frequencies():
            squared, firmness = down**2 + across**2, count * thin.firmness[place].astype(float)
            scales, root = thin.scales[place] / np.sqrt(grid.shares), np.sqrt(firmness + TINY)
            left = count * gradient[place] / scales / root
            whole = root * scales * x[place] - left
            band = (1 - np.log(squared + TINY) / lowest).clip(0, 1 - 1e-9) * BANDS
            grade = (GRADES + np.log2(firmness / count + TINY)).clip(0, GRADES - 1)
            pools = (band.astype(int) * GRADES + grade.astype(int)).ravel()
            shares = grid.shares * (squared > 0)
            gain = planes.noise_gain(down, across)
            power = abs(whole) ** 2 * (squared > 0)
            terms = shares, shares * squared, shares * firmness / gain, power / gain, shares * gain
            for total, term in zip(sums, (*terms, abs(left) ** 2), strict=True):
                total += np.bincount(pools, term.ravel(), BANDS * GRADES)
    counts, *totals, gains, explicable = space.rows.comm.sum(sums)
    squared, firmness, power = (each[counts > 0] / counts[counts > 0] for each in totals)
    seen = planes.measurements.pixels / count / samples
    spare = max(planes.measurements.pixels - seen * counts.sum() - 1, 0) * (count > 1)
    contradiction = max(2 * count * misfit - explicable.sum(), 0) / max(spare, 1)
    contradiction *= counts.sum() / gains.sum()
    return Pools(
        counts=np.append(seen * counts[counts > 0], spare),
        squared=np.append(squared, 1),
        firmness=np.append(firmness, 0),
        power=np.append(power / seen, contradiction),
    )


def likeliest(pools: Pools, frame: int) -> tuple[Powers, float]:
    """Return the powers that explain the pools best, and their negative log likelihood.

    `frame` is the frame's width in samples.
    """
    typical = np.average(pools.power, weights=pools.counts) + LEAST_NOISE**2
    middle = np.sqrt(1 / frame) / 2  # The level is held there, where it is best known.

    def powers(values: np.ndarray) -> Powers:
        noise, level, slope, width, softness = values
        level = np.exp(level) * middle**slope
        return Powers(np.exp(noise), level, slope, frame * np.exp(width), np.sqrt(softness))

    def surprise(values: np.ndarray) -> float:
        own = powers(values)
        expected = own.noise + pools.firmness * own.of_object(pools.squared)
        of_data = pools.counts @ (pools.power / expected + np.log(expected / typical))
        strays = (values[2] - USUAL_SLOPE) / SLOPE_SPREAD, values[3] - np.log(USUAL_WIDTH)
        return float(of_data + strays[0] ** 2 + (strays[1] / WIDTH_SPREAD) ** 2) / 2

    bounds = [(2 * np.log(LEAST_NOISE), 0), (-40, 40), (2, 8), (-5, 3), (0, 25)]
    shape = powers(np.array([0, 0, USUAL_SLOPE, np.log(USUAL_WIDTH), 0])).of_object(pools.squared)
    level = np.log(typical / (np.average(pools.firmness * shape, weights=pools.counts) + TINY))
    fits = [
        optimize.minimize(
            lambda values: surprise(values) / np.sqrt(pools.counts.sum()),
            np.clip(
                [
                    np.log(typical * share),
                    level + np.log(1 - share),
                    USUAL_SLOPE,
                    np.log(USUAL_WIDTH),
                    0,
                ],
                *np.transpose(bounds),
            ),
            method="SLSQP",
            bounds=bounds,
            options={"ftol": 1e-5, "maxiter": 200},
        )
        for share in (0.02, 0.9)
    ]
    best = min(fits, key=lambda each: each.fun).x
    return Powers(*map(float, powers(best))), surprise(best) + pools.counts.sum() * np.log(
        typical
    ) / 2
