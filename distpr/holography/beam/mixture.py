"""The rival to one wave: modes whose intensities add, as in a laser of several transverse modes."""

from typing import NamedTuple

import numpy as np

from distpr.holography.beam.caustic import Caustic
from distpr.holography.beam.modes import MOST_MODES, hermite_functions


class Mixture(NamedTuple):
    """How well a mixture explains the frames' profiles along one axis.

    Attributes:
        squares: the sum of the squared residuals.
        purity: the share of the light in its strongest mode.
    """

    squares: float
    purity: float

    @classmethod
    def fitted(
        cls,
        profiles: np.ndarray,
        centres: np.ndarray,
        distances: np.ndarray,
        guess: Caustic,
        spread: float,
    ) -> "Mixture":
        """Fit the modes' shares, and their waist, to profiles `[plane, pixel]` about these centres.

        Each frame has a factor and a level of its own, as it has under the wave.
        """
        from scipy.optimize import least_squares, nnls

        offsets = np.arange(profiles.shape[1]) - centres[:, None]
        count = min(int(3 * guess.m2(spread)) + 3, MOST_MODES)
        data = profiles - profiles.mean(axis=1, keepdims=True)

        def fit(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            rayleigh = guess.rayleigh * np.exp(values[0])
            waist_at = guess.distance + guess.rayleigh * values[1]
            radii = Caustic(np.sqrt(spread * rayleigh), waist_at, rayleigh).radii(distances)[
                :, None
            ]
            shapes = hermite_functions(np.sqrt(2) * offsets / radii, count) ** 2 / radii[..., None]
            shapes -= shapes.mean(axis=1, keepdims=True)
            factors = np.ones(len(data))
            for _ in range(3):
                design = (factors[:, None, None] * shapes).reshape(-1, count)
                shares = nnls(design, data.ravel(), maxiter=100 * count)[0]
                model = shapes @ shares
                factors = (model * data).sum(axis=1) / ((model**2).sum(axis=1) + 1e-300)
            return (factors[:, None] * model - data).ravel(), shares

        best = least_squares(lambda values: fit(values)[0], [0, 0], bounds=(-3, 3), max_nfev=30)
        residual, shares = fit(best.x)
        return cls(float(residual @ residual), float(shares.max() / (shares.sum() or 1.0)))
