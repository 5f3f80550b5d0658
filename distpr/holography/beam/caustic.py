"""The hyperbola that a beam's second-moment radius follows, along one axis.

Radii are in pixels and distances in metres. `spread` is the wavelength in the medium, over pi and
the pixel's area: a Gaussian beam's waist radius squared, for each metre of its Rayleigh range.
"""

from typing import NamedTuple

import numpy as np

from distpr.optics.propagation import FreeSpace

RELUCTANCE = 0.01
"""The weight of `log(M²)` beside the relative misses of the radii. It decides only where they do
not, as for a collimated beam."""


def spread_in(medium: FreeSpace) -> float:
    """Return the `spread` of a medium, in pixels squared for each metre."""
    return medium.wavelength / (np.pi * medium.index * medium.sample**2)


class Caustic(NamedTuple):
    """A waist's radius and its distance, and the Rayleigh range. NaN if there is no waist."""

    waist: float
    distance: float
    rayleigh: float

    @classmethod
    def through(
        cls, distances: np.ndarray, radii: np.ndarray, divergence: float | None = None
    ) -> "Caustic":
        """Fit a parabola to the squared radii, each weighed by its inverse, as in ISO 11146.

        The `divergence`, in pixels for each metre, is fitted too unless it is given.
        """
        middle, known = distances.mean(), np.isfinite(radii)
        z, squares = distances[known] - middle, radii[known] ** 2
        if len(set(z)) < 3:
            return cls(np.nan, np.nan, np.nan)
        if divergence is None:
            c, b, a = np.polyfit(z, squares, 2, w=1 / squares)
        else:
            c = divergence**2
            b, a = np.polyfit(z, squares - c * z**2, 1, w=1 / squares)
        if c <= 0 or 4 * a * c <= b**2:
            return cls(np.nan, np.nan, np.nan)
        waist = np.sqrt(a - b**2 / (4 * c))
        return cls(waist, middle - b / (2 * c), waist / np.sqrt(c))

    @classmethod
    def possible(cls, distances: np.ndarray, radii: np.ndarray, spread: float) -> "Caustic":
        """Return the nearest caustic that light can have: one with an M² of 1 or more."""
        from scipy.optimize import least_squares

        own = radii.min() ** 2 / spread

        def caustic(values: np.ndarray) -> "Caustic":
            rayleigh = own * np.exp(values[1])
            return cls(np.sqrt(np.exp(values[0]) * spread * rayleigh), own * values[2], rayleigh)

        def misses(values: np.ndarray) -> np.ndarray:
            relative = np.log(caustic(values).radii(distances) / radii)
            return np.append(relative, RELUCTANCE * values[0])

        narrowest, span = distances[radii.argmin()], np.ptp(distances)
        bounds = [0, -20, -np.inf], [10, 20, np.inf]
        fits = [
            least_squares(misses, [0.1, 0, (narrowest + side * span) / own], bounds=bounds)
            for side in (0, -0.5, 0.5)
        ]
        return caustic(min(fits, key=lambda fit: fit.cost).x)

    def radii(self, distances: np.ndarray) -> np.ndarray:
        """Return the radius at each distance."""
        return self.waist * np.hypot(1, (distances - self.distance) / self.rayleigh)

    def m2(self, spread: float) -> float:
        """Return M²: the waist times the divergence, over that of a Gaussian beam."""
        return self.waist**2 / (spread * self.rayleigh)

    def gouy_span(self, distances: np.ndarray) -> float:
        """Return the Gouy phase between the outermost distances, in radians. It is under pi."""
        return float(np.ptp(np.arctan((distances - self.distance) / self.rayleigh)))
