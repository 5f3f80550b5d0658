"""Loading images into the layout and the units in which the solver works."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from distpr.detector.detector import Detector
from distpr.errors import InputError, count
from distpr.misfits.measured import Measured
from distpr.parallel.compiled import kernel
from distpr.parallel.slabs import Slabs, transpose
from distpr.precision import Precision
from distpr.schema.stacks import Stack
from distpr.transform.pipeline import Pipeline


@dataclass(frozen=True)
class Measurements:
    """The images in column slabs, scaled so that no default depends on the data's units.

    Attributes:
        unit: the amplitude, in the data's units, that counts as 1: the RMS over the whole grid.
        units: the same for each plane, where they differ in brightness.
        energy: of an average plane, in the solver's units.
        norms: for each plane, the squared norm of its measured amplitudes.
        pixels: how many were measured, in all planes.
        complete: whether every pixel of the grid was measured.
    """

    detector: Detector
    lines: Slabs
    planes: list[Measured]
    unit: float
    units: np.ndarray
    energy: float
    norms: np.ndarray
    pixels: int
    complete: bool
    notes: list[str]
    read_map: Callable[[Stack, int], np.ndarray]

    def load_map(self, source: float | Stack, plane: int) -> np.ndarray | float:
        """Return one of the keys' maps in the planes' layout, or the number that stands for it."""
        return self.read_map(source, plane) if isinstance(source, Stack) else source


def _load_map(
    detector: Detector, source: Stack, plane: int, columns: Slabs, dtype: np.dtype
) -> np.ndarray:
    """Read a map by rows, and return this rank's columns of it. Collective."""
    rows = Slabs(columns.comm, detector.shape[0])
    slab = np.empty((len(rows.mine), detector.shape[1]), dtype)
    with rows.comm.together():
        for piece, place in rows.pieces(detector.shape[1]):
            slab[place] = detector.read(source, plane, piece)
    return transpose(slab, rows, columns)


def load_measurements(
    detector: Detector, pipeline: Pipeline, brightness: Sequence[float] | str | None = None
) -> Measurements:
    """Read all planes as amplitudes, in the pipeline's column slabs. Collective.

    With a `brightness`, which is a list or "auto", the light is taken to fill the grid.
    """
    comm, columns, binning = pipeline.comm, pipeline.pixels, pipeline.binning
    rows = Slabs(comm, detector.shape[0], ordered_sums=True)
    amplitudes, masks, sums = [], [], []
    for plane in range(len(detector)):
        slab, plane_sums = _read_plane(detector, plane, rows, pipeline.precision)
        sums.append(plane_sums)
        amplitudes.append(transpose(slab, rows, columns))
        bad_pixels = plane_sums[2]
        masks.append(extract_mask(amplitudes[-1]) if bad_pixels else 1.0)
        if (weights := detector.keys.pixel_weights) is not None:
            given = _load_map(detector, weights, plane, columns, slab.dtype)
            masks[-1] = np.where(masks[-1], given, 0)
    energies, norms, missing = np.transpose(sums)
    require_light(detector, norms)

    # Negative pixels cancel the noise's share of the energy, unless too much was subtracted.
    grid = pipeline.y.period * pipeline.x.period
    energies, pixels = np.maximum(energies, norms / 2), math.prod(detector.shape) - missing
    if brightness is None:
        units = np.full(len(detector), np.sqrt(energies.mean() / grid))
    else:
        units = np.sqrt(plane_levels(energies / pixels / binning**2, brightness))
    for plane_amplitudes, unit in zip(amplitudes, units, strict=True):
        plane_amplitudes *= slab.dtype.type(1 / unit)
    rejected = sum(comm.gather_all(detector.rejected), Counter())
    return Measurements(
        detector=detector,
        lines=columns,
        planes=[Measured.of(*each) for each in zip(amplitudes, masks, strict=True)],
        unit=float(np.sqrt(np.mean(units**2))),
        units=units,
        energy=grid,
        norms=norms / units**2,
        pixels=int(pixels.sum()),
        complete=bool((pixels * binning**2 == grid).all()),
        notes=[f"Left out {count(n, 'pixel')}: {cause}." for cause, n in sorted(rejected.items())],
        read_map=partial(_load_map, detector, columns=columns, dtype=slab.dtype),
    )


def plane_levels(means: np.ndarray, brightness: Sequence[float] | str) -> np.ndarray:
    """Return each plane's light: its own mean, or the stated brightness on the means' scale."""
    levels = means if isinstance(brightness, str) else np.array(brightness)
    return levels * (means / levels).mean()


@kernel("float64[:, ::1], {real}[:, ::1], float64[:, ::1]")
def signed_roots(intensity: np.ndarray, amplitudes: np.ndarray, sums: np.ndarray) -> None:
    """Write `sign(I) sqrt|I|` into `amplitudes`.

    Each row of `sums` gets a row's energy, that of its positive pixels, and its count of NaN.
    """
    for row in range(len(intensity)):
        values, roots = intensity[row], amplitudes[row]
        energy = positive = bad = 0.0
        for i in range(values.size):
            value = values[i]
            roots[i] = np.copysign(np.sqrt(abs(value)), value)
            energy += value if value == value else 0.0
            positive += value if value > 0 else 0.0
            bad += 0.0 if value == value else 1.0
        sums[row, 0], sums[row, 1], sums[row, 2] = energy, positive, bad


def _read_plane(
    detector: Detector, plane: int, rows: Slabs, precision: Precision
) -> tuple[np.ndarray, np.ndarray]:
    """Return this rank's rows of the signed amplitudes, and the three totals of `signed_roots`."""
    slab = np.empty((len(rows.mine), detector.shape[1]), precision.real)
    sums, take_roots = np.empty((len(rows.mine), 3)), signed_roots.load(rows.comm, precision)
    with rows.comm.together():
        for piece, place in rows.pieces(detector.shape[1]):
            take_roots(
                np.ascontiguousarray(detector.intensity(plane, piece)), slab[place], sums[place]
            )
    return slab, rows.total(sums.T)


def extract_mask(amplitudes: np.ndarray) -> np.ndarray:
    """Set the NaN amplitudes to zero in place, and return a mask of the others."""
    bad = np.isnan(amplitudes)
    amplitudes[bad] = 0
    return ~bad


def require_light(detector: Detector, norms: np.ndarray) -> None:
    """Raise an `InputError` if any plane in use has a norm of zero."""
    dark = [
        plane for plane, norm in zip(detector.keys.used_planes, norms, strict=True) if norm == 0
    ]
    name = detector.keys.images.name
    if len(dark) == len(norms):
        raise InputError(
            f"There is no light in {name}: every pixel is zero, masked or below the background. "
            "Check the file, images.mask and images.background."
        )
    if dark:
        raise InputError(
            f"There is no light in plane {dark[0]} of {name}: every pixel is zero, masked or below "
            "the background. List the other planes in images.planes."
        )
