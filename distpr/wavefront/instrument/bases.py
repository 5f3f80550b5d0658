"""The maps whose coefficients a modal fit finds."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError
from distpr.optics.zernike import mode_name, zernike
from distpr.parallel.slabs import Slabs
from distpr.wavefront.pupil import Pupil

MOST_MODES = 3000
INDEPENDENT = 1e-10
"""A combination of modes that is weaker than this on the aperture is left out."""

SMOOTH_ORDER = 22

Modes = Iterable[tuple[str, np.ndarray]]


@dataclass(frozen=True)
class Basis:
    """`maps` are this rank's rows of the modes, as they are reported.

    The columns of `orthonormal` are the coefficients of combinations that are orthonormal over the
    light in the aperture, and have no piston.
    """

    names: list[str]
    maps: np.ndarray
    orthonormal: np.ndarray
    rows: Slabs
    light: np.ndarray

    @classmethod
    def of(cls, modes: Modes, amplitude: np.ndarray, rows: Slabs) -> "Basis":
        named = dict(modes)
        maps = np.empty((len(amplitude), len(named), amplitude.shape[1])).transpose(1, 0, 2)
        for place, name in zip(maps, list(named), strict=True):
            place[:] = np.where(amplitude > 0, named[name], 0)
            named[name] = place
        light, orthonormal = np.square(amplitude, dtype=float), np.zeros((0, 0))
        if named:
            gram, means = rows.gram(maps * amplitude), rows.products(maps, light)
            sizes = np.sqrt(np.diag(gram)) + 1e-300
            gram -= np.outer(means, means) / rows.total(light.sum(axis=1))
            values, vectors = np.linalg.eigh(gram / np.outer(sizes, sizes))
            if not (kept := values > INDEPENDENT).any():
                raise InputError("The modes of pupil.basis are flat on the aperture. Give others.")
            orthonormal = vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
            # Where modes overlap, the Zernike ones take what they can: a tilt is only pointing.
            idle = vectors[:, ~kept] / sizes[:, None]
            costs = (sizes * [not name.startswith("Z") for name in named])[:, None]
            orthonormal -= idle @ np.linalg.lstsq(costs * idle, costs * orthonormal, rcond=1e-6)[0]
        return cls(list(named), maps, orthonormal, rows, light)

    def sum(self, coefficients: np.ndarray) -> np.ndarray:
        """Row by row, so that no row's rounding depends on the others that a rank holds."""
        return coefficients @ self.maps.transpose(1, 0, 2)

    def row_products(self, values: np.ndarray) -> np.ndarray:
        return (self.maps.transpose(1, 0, 2) @ np.ascontiguousarray(values, float)[..., None])[
            ..., 0
        ].T

    def nearest(self, phase: np.ndarray) -> np.ndarray:
        """The coefficients that fit a phase best, piston aside."""
        if not self.names:
            return np.zeros(0)
        sums = np.array([np.vecdot(phase, self.light), self.light.sum(axis=1)])
        mean = np.divide(*self.rows.total(sums))
        moments = self.rows.total(self.row_products((phase - mean) * self.light))
        return self.orthonormal @ (moments @ self.orthonormal)


def shade_modes(pupil: Pupil, rows: Slabs) -> Modes:
    """In a modal fit a free amplitude is smooth too, or it would make up for the phase."""
    is_shaded = pupil.keys.amplitude == "free" and "pixels" not in pupil.keys.basis
    y, x = pupil.coordinates(rows.mine)
    return ((f"Z{j}", zernike(j, y, x)) for j in range(2, 1 + SMOOTH_ORDER * is_shaded))


def phase_modes(pupil: Pupil, inside: np.ndarray, rows: Slabs, *, with_tilts: bool) -> Modes:
    keys, (y, x) = pupil.keys, pupil.coordinates(rows.mine)
    orders = [int(each.partition(":")[2]) for each in keys.basis if each.startswith("zernike")]
    if keys.basis == ("pixels",) and not pupil.is_seen_whole:
        orders = [SMOOTH_ORDER]  # Pixels alone would roughen, and scatter light out of the frame.
    needs_tilts = "segments" in keys.basis or (with_tilts and "modes" in keys.basis)
    for j in range(2, 1 + max([3 * needs_tilts, *orders])):
        yield f"Z{j} {mode_name(j)}", zernike(j, y, x)
    if "segments" in keys.basis and keys.segments is not None:
        with rows.comm.together():
            labels = np.nan_to_num(pupil.read(keys.segments, 0, rows.mine)) * inside
        yield from _segment_modes(labels, y, x, rows)
    if "modes" in keys.basis and keys.modes is not None:
        for number in range(len(keys.modes)):
            with rows.comm.together():
                values = np.nan_to_num(
                    pupil.read(keys.modes, number, rows.mine), posinf=0, neginf=0
                )
            yield f"mode {number}", values


def _segment_modes(labels: np.ndarray, y: np.ndarray, x: np.ndarray, rows: Slabs) -> Modes:
    """Each has unit RMS over its own segment."""
    found = np.unique(np.concatenate(rows.comm.gather_all(np.unique(labels[labels != 0]))))
    if not 0 < 3 * found.size <= MOST_MODES or (found % 1).any():
        raise InputError(
            f"pupil.segments has {found.size} labels within the aperture. Number the segments with "
            f"whole numbers from 1, up to {MOST_MODES // 3} of them, and write 0 elsewhere."
        )
    for label in found:
        own = labels == label
        area = rows.total(own.sum(axis=1))
        yield f"segment {label:.0f} piston", own
        for name, along in (("tilt x", x), ("tilt y", y)):
            offset = (along - rows.total((own * along).sum(axis=1)) / area) * own
            spread = np.sqrt(rows.total((offset**2).sum(axis=1)) / area)
            yield f"segment {label:.0f} {name}", offset / (spread if spread > 1e-9 else np.inf)
