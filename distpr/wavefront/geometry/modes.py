"""Sums of modes on a pupil's grid: Zernike polynomials, or any maps."""

from collections.abc import Iterable
from functools import cache
from typing import Protocol

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import sparse

from distpr.optics.zernike import noll_indices, zernike
from distpr.wavefront.geometry.grid import PupilGrid

HIGHEST_SEPARABLE_ORDER = 14
"""The highest radial order for `PolynomialModes`. Beyond it the polynomials grow so large in the
grid's corners that digits are lost inside."""


class Modes(Protocol):
    """A set of `size` modes on a pupil's grid."""

    size: int

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the sum of the modes with these coefficients, `[y, x]`."""

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        """Return each mode's inner product with a map `[y, x]`."""


class PolynomialModes:
    """Zernike polynomials, as tables of Chebyshev coefficients along y and x.

    A sum is then two small matrix products, and no mode's map is ever stored.
    """

    def __init__(self, numbers: tuple[int, ...], grid: PupilGrid) -> None:
        self.size, self._tables = len(numbers), _chebyshev_tables(numbers)
        self._flat = self._tables.reshape(self.size, self._tables.shape[1] ** 2)
        order = self._tables.shape[1] - 1
        self._along_y, self._along_x = chebvander(grid.y, order), chebvander(grid.x, order)

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        table = (coefficients @ self._flat).reshape(self._tables.shape[1:])
        return self._along_y @ table @ self._along_x.T

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._flat @ (self._along_y.T @ values @ self._along_x).ravel()


@cache
def _chebyshev_tables(numbers: tuple[int, ...]) -> np.ndarray:
    """Return these Zernikes' Chebyshev coefficients, `[mode, order along y, order along x]`."""
    order = noll_indices(max(numbers, default=1))[0]
    nodes = chebpts1(order + 1)
    inverse = np.linalg.inv(chebvander(nodes, order))
    values = [zernike(j, *np.meshgrid(nodes, nodes, indexing="ij")) for j in numbers]
    return inverse @ np.reshape(values, (-1, order + 1, order + 1)) @ inverse.T


class MapModes:
    """Modes that are stored as maps.

    Only their nonzero samples are kept, so a mirror's segments cost little.
    """

    def __init__(self, maps: Iterable[np.ndarray], grid: PupilGrid) -> None:
        rows = [sparse.csr_array((each * (grid.aperture > 0)).reshape(1, -1)) for each in maps]
        self.size, self._shape = len(rows), grid.shape
        self._matrix = sparse.vstack(rows, format="csr")
        self._transposed = self._matrix.T

    def forward(self, coefficients: np.ndarray) -> np.ndarray:
        return (self._transposed @ coefficients).reshape(self._shape)

    def adjoint(self, values: np.ndarray) -> np.ndarray:
        return self._matrix @ values.ravel()


def zernike_modes(numbers: Iterable[int], grid: PupilGrid) -> Modes:
    """Return the Zernike polynomials with these Noll indices, on a grid."""
    wanted = tuple(numbers)
    if noll_indices(max(wanted, default=1))[0] <= HIGHEST_SEPARABLE_ORDER:
        return PolynomialModes(wanted, grid)
    y, x = np.meshgrid(grid.y, grid.x, indexing="ij")
    return MapModes((zernike(j, y, x) for j in wanted), grid)


def each_map(modes: Modes, chosen: Iterable[int]) -> list[np.ndarray]:
    """Return the map `[y, x]` of each mode whose index is chosen."""
    return [modes.forward(1.0 * (np.arange(modes.size) == number)) for number in chosen]
