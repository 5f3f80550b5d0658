"""The centre and the radii of the light in an image whose rows are split over the ranks.

Lengths are in pixels, and pairs are `[y, x]`.
"""

from dataclasses import dataclass

import numpy as np

from distpr.parallel.slabs import Slabs, as_slice

AREA = 3.0
"""The width of the area that second moments are summed over, in diameters, as in ISO 11146."""
ROUNDS = 8
"""How often an area or a Gaussian is fitted anew to what the last one found."""

Pair = tuple[np.ndarray, np.ndarray]


def moments(profiles: Pair) -> Pair:
    """Return the centroids of two profiles, and twice their standard deviations.

    Both are NaN where noise leaves a profile no positive sum or variance.
    """
    found = np.full((2, 2), np.nan)
    for axis, profile in enumerate(profiles):
        if (power := profile.sum()) > 0:
            pixels = np.arange(len(profile))
            centre = profile @ pixels / power
            if (variance := profile @ (pixels - centre) ** 2 / power) > 0:
                found[:, axis] = centre, 2 * np.sqrt(variance)
    return found[0], found[1]


@dataclass(frozen=True)
class Light:
    """This rank's rows `[y, x]` of an intensity with no background and no gaps.

    Every method is collective.
    """

    image: np.ndarray
    rows: Slabs

    @property
    def _pixels(self) -> Pair:
        return np.arange(self.rows.length), np.arange(self.image.shape[1])

    def profiles(self, weights: list[np.ndarray] | None = None) -> Pair:
        """Return the sums of the rows and of the columns, with weights for the pixels across."""
        y, x = weights or [np.ones(len(each)) for each in self._pixels]
        mine, sums = as_slice(self.rows.mine), np.zeros(len(y) + len(x))
        sums[mine], sums[len(y) :] = self.image @ x, y[mine] @ self.image
        sums = self.rows.comm.sum(sums)
        return sums[: len(y)], sums[len(y) :]

    def second_moments(self, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Return the radii of ISO 11146, in an area that is iterated from this guess."""
        for _ in range(ROUNDS):
            spans = zip(self._pixels, centre, radii, strict=True)
            inside = [1.0 * (abs(pixels - at) <= AREA * radius) for pixels, at, radius in spans]
            y, x = self.profiles(inside)
            centre, radii = moments((y * inside[0], x * inside[1]))
        return radii

    def gaussian_radii(self, centre: np.ndarray, radii: np.ndarray) -> np.ndarray:
        """Return the 1/e² radii of the upright Gaussian that fits best, from this guess.

        Given its shape along one axis, the best one along the other fits a weighted profile.
        """
        shapes = list(np.column_stack([centre, np.log(radii)]))
        for _ in range(ROUNDS):
            across = [_gaussian(*each) for each in zip(shapes, self._pixels, strict=True)]
            shapes = [_fitted(*each) for each in zip(shapes, self.profiles(across), strict=True)]
        return np.exp(np.array(shapes)[:, 1])


def _gaussian(shape: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Return a Gaussian of unit norm. `shape` is its centre and the logarithm of its radius."""
    exponent = -2 * ((pixels - shape[0]) / np.exp(shape[1])) ** 2
    values = np.exp(exponent - exponent.max())
    return values / np.linalg.norm(values)


def _fitted(shape: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Return the `shape` of the Gaussian that fits a profile best, from a guess at it."""
    from scipy.optimize import least_squares

    pixels, profile = np.arange(len(profile)), profile / (np.linalg.norm(profile) or 1.0)

    def residual(trial: np.ndarray) -> np.ndarray:
        curve = _gaussian(trial, pixels)
        return curve * (curve @ profile) - profile

    bounds = np.array([[0, -1], [len(pixels), np.log(2 * len(pixels))]])
    return least_squares(residual, shape.clip(*bounds), bounds=bounds, xtol=1e-5).x
