"""The misfit near an estimate, as a quadratic form for each part of the data.

With those parts, a fit to some of the data and its prediction of the rest are small linear algebra.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

RIDGE = 1e-9
"""Added to a Hessian's diagonal once that is scaled to 1. A combination that nothing determines
then gets a huge variance rather than none."""
MOST_DENSE = 600
"""The most unknowns of a dense Hessian. More are those of many sources, each of which touches only
its own stamps, so nearly all their products are zero."""

Matrix: TypeAlias = np.ndarray | sparse.csr_array


def dense(matrix: Matrix) -> np.ndarray:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def with_diagonal(matrix: Matrix, added: np.ndarray) -> Matrix:
    """Return a matrix with something added to its diagonal."""
    if isinstance(matrix, np.ndarray):
        return matrix + np.diag(added)
    return matrix + sparse.diags_array(added, format="csr")


def cell_products(
    jacobian: np.ndarray, curvature: np.ndarray, slope: np.ndarray, quadrants: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return Hessians `[image, cell, input, input]` and gradients `[image, cell, input]`.

    Args:
        jacobian: `[input, image, y, x]`. It is overwritten.
        curvature, slope: `[image, y, x]`, the misfit's derivatives by each pixel of the model.
        quadrants: whether each image has four cells, or one.
    """
    root = np.sqrt(curvature)
    jacobian *= root
    residual = slope / np.maximum(root, 1e-30)
    inputs, images, height, width = jacobian.shape
    top, bottom, left, right = (
        part for n in (height // 2, width // 2) for part in (slice(n), slice(n, None))
    )
    around = (top, left), (bottom, left), (bottom, right), (top, right)
    hessians, gradients = [], []
    for y, x in around if quadrants else [(slice(None), slice(None))]:
        part = np.ascontiguousarray(jacobian[..., y, x].swapaxes(0, 1)).reshape(images, inputs, -1)
        hessians.append(part @ part.swapaxes(1, 2))
        gradients.append((part @ residual[:, y, x].reshape(images, -1, 1))[..., 0])
    return np.stack(hessians, axis=1), np.stack(gradients, axis=1)


class Quadratic(NamedTuple):
    """A quadratic model of the misfit: a step `s` adds `gradient @ s + s @ hessian @ s / 2`."""

    hessian: Matrix
    gradient: np.ndarray

    def change(self, step: np.ndarray) -> float:
        """Return the misfit's change for a step."""
        return float(step @ (self.gradient + self.hessian @ step / 2))

    def of(self, chosen: np.ndarray) -> "Quadratic":
        """Return the form by the chosen unknowns, with the others held still."""
        if isinstance(self.hessian, np.ndarray):
            return Quadratic(self.hessian[np.ix_(chosen, chosen)], self.gradient[chosen])
        return Quadratic(self.hessian[chosen][:, chosen], self.gradient[chosen])

    def less(self, other: "Quadratic") -> "Quadratic":
        """Return the form without another's part of the data."""
        return Quadratic(self.hessian - other.hessian, self.gradient - other.gradient)

    def with_prior(self, sigmas: np.ndarray, offsets: np.ndarray) -> "Quadratic":
        """Add Gaussian priors. `offsets` are the unknowns' distances from their defaults."""
        hessian = with_diagonal(self.hessian, sigmas**-2.0)
        return Quadratic(hessian, self.gradient + offsets / sigmas**2)


def solve(hessian: Matrix, right: np.ndarray, ridge: float = RIDGE) -> np.ndarray:
    """Return `hessian^-1 @ right`, for a matrix `[unknown, column]` or a vector."""
    sizes = np.sqrt(np.maximum(hessian.diagonal(), 0))
    sizes = np.where(sizes > 0, sizes, 1)
    if not isinstance(hessian, np.ndarray):
        return (_solve_sparse(hessian, sizes, (right.T / sizes).T, ridge).T / sizes).T
    scaled = hessian / np.outer(sizes, sizes) + ridge * np.eye(len(sizes))
    return (np.linalg.solve(scaled, (right.T / sizes).T).T / sizes).T


def _solve_sparse(
    hessian: sparse.csr_array, sizes: np.ndarray, right: np.ndarray, ridge: float
) -> np.ndarray:
    """Solve with the Hessian scaled by `sizes`, eliminating first the unknowns that touch fewest.

    Those are each source's own, so the factors stay as sparse as the matrix.
    """
    from scipy.sparse.linalg import splu

    order, scale = np.argsort(np.diff(hessian.indptr), kind="stable"), sparse.diags_array(1 / sizes)
    scaled = with_diagonal((scale @ hessian @ scale).tocsr(), np.full(len(sizes), ridge))
    factors = splu(sparse.csc_array(scaled[order][:, order]), "NATURAL", diag_pivot_thresh=0)
    return factors.solve(right[order])[np.argsort(order)]


@dataclass(frozen=True)
class Cells:
    """The normal equations of each cell: a stamp, or one of its quadrants in order around it.

    Attributes:
        numbers: of the stamps.
        hessians, gradients: `[stamp, cell, ...]`, by the shared inputs and then the stamp's own.
        design: `[input, unknown]`, for the unknowns that were asked for.
        shared, local: the places of those inputs: one list, and one for each stamp.
    """

    numbers: np.ndarray
    hessians: np.ndarray
    gradients: np.ndarray
    design: sparse.csr_array
    shared: np.ndarray
    local: np.ndarray

    def total(self, mask: np.ndarray | None = None) -> Quadratic:
        """Return the form by the unknowns, summed over a mask `[stamp, cell]` or over all cells."""
        mask = np.ones(self.gradients.shape[:2], bool) if mask is None else mask
        stamps, cells = np.nonzero(mask)
        hessians, gradients = self.hessians[stamps, cells], self.gradients[stamps, cells]
        split, own = len(self.shared), self.local.shape[1]
        by_shared, by_local = self.design[self.shared], self.design[self.local[stamps].ravel()]
        # Single precision leaves a sum of products slightly indefinite, which this outweighs.
        rounding = 1 + 4 * np.finfo(hessians.dtype).eps * np.eye(split + own)
        hessians = hessians * rounding
        is_sparse = self.design.shape[1] > MOST_DENSE
        stored: Callable[[np.ndarray], Matrix] = sparse.csr_array if is_sparse else np.asarray
        hessian = by_shared.T @ (by_shared.T @ stored(hessians[:, :split, :split].sum(axis=0))).T
        gradient = by_shared.T @ gradients[:, :split].sum(axis=0, dtype=float)
        if own:
            products = by_local.T @ hessians[:, split:, :split].reshape(len(stamps) * own, split)
            mixed = by_shared.T @ stored(products.T)
            steps = np.arange(len(stamps) + 1)
            blocks = sparse.bsr_array((hessians[:, split:, split:], steps[:-1], steps))
            local = by_local.T @ (blocks.tocsr() @ by_local)
            hessian = hessian + mixed + mixed.T + (local if is_sparse else local.toarray())
            gradient = gradient + by_local.T @ gradients[:, split:].ravel()
        return Quadratic(sparse.csr_array(hessian) if is_sparse else hessian, gradient)

    def matrix(self) -> np.ndarray:
        """Return the Hessian of all cells by the unknowns."""
        return dense(self.total().hessian)
