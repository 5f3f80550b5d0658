"""The modes in which a pupil's phase is sought."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError
from distpr.optics.zernike import mode_name
from distpr.wavefront.geometry.grid import PupilGrid
from distpr.wavefront.geometry.modes import MapModes, Modes, zernike_modes
from distpr.wavefront.geometry.pupil import Pupil

MOST_SEGMENTS = 1000
"""The most labels in `pupil.segments`. Each costs three modes, and a map for each."""
LEAST_ISLAND = 0.005
"""A share of the open area. A smaller island of the aperture is a sliver, not a segment."""
INDEPENDENT = 1e-10
"""The least eigenvalue of the modes' normalised Gram matrix. Weaker combinations are left out."""


@dataclass(frozen=True, eq=False)
class Basis:
    """Zernike polynomials, and maps that are given on the grid of the user's arrays.

    Attributes:
        last_zernike: Z2 to this one are included; none if it is 1.
        labels: `[y, x]`, the number of each sample's segment, or None without segments.
        has_own_modes: whether the maps of `pupil.modes` are included.
    """

    pupil: Pupil
    grid: PupilGrid
    last_zernike: int
    labels: np.ndarray | None
    has_own_modes: bool

    @property
    def segments(self) -> np.ndarray:
        """The segments' labels, in ascending order."""
        return np.zeros(0) if self.labels is None else np.unique(self.labels[self.labels != 0])

    @property
    def names(self) -> list[str]:
        """The modes' names: the Zernike polynomials, three for each segment, then the user's."""
        own = len(self.pupil.keys.modes or ()) if self.has_own_modes else 0
        parts = "piston", "tilt x", "tilt y"
        return [
            *(f"Z{j} {mode_name(j)}" for j in range(2, self.last_zernike + 1)),
            *(f"segment {label:.0f} {part}" for label in self.segments for part in parts),
            *(f"mode {number}" for number in range(own)),
        ]

    def on(self, grid: PupilGrid) -> list[Modes]:
        """Return the modes on any sampling of the pupil, in the order of `names`."""
        parts = [zernike_modes(range(2, self.last_zernike + 1), grid)]
        if self.labels is not None or self.has_own_modes:
            maps = (self.grid.carry(each, grid, smooth=False) for each in self.maps())
            parts.append(MapModes(maps, grid))
        return parts

    def maps(self) -> Iterator[np.ndarray]:
        """Yield the maps `[y, x]` of each segment's piston and tilts, then of the user's modes.

        A segment's modes each have unit RMS over that segment.
        """
        for label in self.segments:
            own = self.labels == label
            yield own * 1.0
            for along in (self.grid.x, self.grid.y[:, None]):
                offset = (along - (own * along).sum() / own.sum()) * own
                spread = np.sqrt((offset**2).sum() / own.sum())
                yield offset / (spread if spread > 1e-9 else np.inf)
        if self.has_own_modes and (stack := self.pupil.keys.modes) is not None:
            for number in range(len(stack)):
                values = self.pupil.read(stack, number, range(len(self.pupil.rows)))
                yield np.nan_to_num(values, posinf=0, neginf=0)


def stated_segments(pupil: Pupil, grid: PupilGrid) -> np.ndarray | None:
    """Return the labels `[y, x]` of `pupil.segments` within the aperture; None without that key."""
    if pupil.keys.segments is None:
        return None
    labels = pupil.read(pupil.keys.segments, 0, range(len(pupil.rows)))
    labels = np.nan_to_num(labels) * (grid.aperture > 0)
    found = np.unique(labels[labels != 0])
    if not 0 < found.size <= MOST_SEGMENTS or (found % 1).any():
        raise InputError(
            f"pupil.segments has {found.size} labels within the aperture. Number the segments with "
            f"whole numbers from 1, up to {MOST_SEGMENTS} of them, and write 0 elsewhere."
        )
    return labels


def islands(grid: PupilGrid) -> np.ndarray | None:
    """Label the parts into which gaps or spiders cut the aperture; return None if they do not."""
    from scipy import ndimage

    # Only nearly clear samples count, so that a gap thinner than a sample still divides.
    labels, _ = ndimage.label(grid.aperture > 0.9 * grid.aperture.max())
    sizes = np.bincount(labels.ravel())[1:]
    (large,) = np.nonzero(sizes > LEAST_ISLAND * sizes.sum())
    if large.size < 2:
        return None
    numbers = np.zeros(sizes.size + 1)
    numbers[large + 1] = np.arange(1, large.size + 1)
    labels = numbers[labels]
    nearest = ndimage.distance_transform_edt(
        labels == 0, return_distances=False, return_indices=True
    )
    return labels[tuple(nearest)] * (grid.aperture > 0)


def orthonormal_combinations(gram: np.ndarray, means: np.ndarray, names: list[str]) -> np.ndarray:
    """Return combinations `[mode, combination]`, orthonormal over the light and without piston.

    `gram` and `means` are the modes' mean products with each other and with 1.
    """
    sizes = np.sqrt(np.diag(gram)) + 1e-300
    values, vectors = np.linalg.eigh((gram - np.outer(means, means)) / np.outer(sizes, sizes))
    if not (kept := values > INDEPENDENT).any():
        raise InputError("The modes of pupil.basis are flat on the aperture. Give others.")
    # Unlike the eigenvectors themselves, this symmetric root does not turn with the rounding.
    combinations = vectors[:, kept] / np.sqrt(values[kept]) @ vectors[:, kept].T / sizes[:, None]
    # Where modes overlap, the Zernike ones take what they can: a tilt is only pointing.
    idle = vectors[:, ~kept] / sizes[:, None]
    costs = (sizes * [not name.startswith("Z") for name in names])[:, None]
    return combinations - idle @ np.linalg.lstsq(costs * idle, costs * combinations, rcond=1e-6)[0]
