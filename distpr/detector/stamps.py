"""Stamps: the parts of the frames about a source, calibrated, with their noise."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.measurements import require_light
from distpr.errors import count
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, as_slice

Map = np.ndarray | float
"""A value for each pixel, `[y, x]`, or one for all."""

LEAST_OFFSET = 1e-4
"""A stamp's least offset, as a share of the mean intensity, so that a fitted background cannot make
the model negative."""
MOST_OFFSET = 30.0
"""Its largest offset, as a multiple of the peak. Noise without photons is the limit of a large
offset, and this is large enough."""


class Cut(NamedTuple):
    """Where a stamp lies in a detector's pixels. `plane` counts those in use."""

    source: int
    plane: int
    rows: range
    columns: range

    @property
    def middle(self) -> np.ndarray:
        """The middle pixel, `[y, x]`."""
        return np.array([each[len(each) // 2] for each in (self.rows, self.columns)])


@dataclass(frozen=True, eq=False)
class Stamp:
    """One source in one plane. Maps are `[y, x]`, in units of the stamps' mean intensity.

    A pixel whose light is `I` has the variance `quantum * (I + offset)`.

    Attributes:
        weights: 1 for a normal pixel, and 0 for one that was not measured.
        darkest: the intensity of a pixel without light.
        outliers: the flat indices of pixels that are left out as well.
    """

    cut: Cut
    intensity: np.ndarray
    weights: np.ndarray
    quantum: Map = 1.0
    offset: Map = LEAST_OFFSET
    darkest: float = 0.0
    outliers: tuple[int, ...] = ()

    @property
    def least_level(self) -> Map:
        """`I + offset` for a pixel without light, kept positive."""
        return np.maximum(self.offset + self.darkest, LEAST_OFFSET)

    @property
    def used_weights(self) -> np.ndarray:
        """The weights, with zero at the outliers."""
        weights = self.weights.copy()
        weights.ravel()[list(self.outliers)] = 0
        return weights

    def variance(self, model: np.ndarray) -> np.ndarray:
        """Return each pixel's variance if its light were the model's."""
        return self.quantum * np.maximum(model + self.offset, self.least_level / 2)

    def deviates(self, model: np.ndarray) -> np.ndarray:
        """Return each pixel's residual in standard deviations; zero where it was not measured."""
        return (self.intensity - model) / np.sqrt(self.variance(model)) * (self.weights > 0)

    def without(self, ground: np.ndarray) -> "Stamp":
        """Return the stamp less a ground `[y, x]`, whose photon noise stays."""
        offset = np.maximum(self.offset + ground, self.offset - self.least_level / 2)
        return replace(self, intensity=self.intensity - ground, offset=offset)

    def with_noise(self, dark: Map, quantum: Map, peak: float, darkest: float = 0.0) -> "Stamp":
        """Return the stamp with the variance `dark + quantum * (I - darkest)`.

        `peak` is the highest intensity, which bounds the offset.
        """
        dark, quantum = (np.nan_to_num(each, nan=1, posinf=1, neginf=1) for each in (dark, quantum))
        quantum = np.maximum(quantum, dark / (MOST_OFFSET * peak) + 1e-30)
        offset = np.maximum(dark / quantum, LEAST_OFFSET) - darkest
        return replace(self, quantum=quantum, offset=offset, darkest=darkest)


class CutStamps(NamedTuple):
    """The stamps, with notes on the pixels that were left out.

    `unit` is the intensity, in the data's units, that counts as 1.
    """

    stamps: list[Stamp]
    unit: float
    notes: list[str]


def cut_stamps(detector: Detector, cuts: Sequence[Cut], comm: Communicator) -> CutStamps:
    """Read a stamp for each cut, with its noise if that is stated.

    Collective: each rank reads some of the planes, and all get every stamp.
    """
    detector, planes = replace(detector, rejected=Counter()), sorted({cut.plane for cut in cuts})
    read: dict[Cut, list[Map]] = {}
    with comm.together():
        for plane in planes[as_slice(Slabs(comm, len(planes)).mine)]:
            read |= _read_plane(detector, [cut for cut in cuts if cut.plane == plane])
    for others in comm.gather_all(read):
        read |= others
    light = np.zeros(len(detector))
    for cut in cuts:
        light[cut.plane] += np.maximum(read[cut][0], 0).sum()
    require_light(detector, np.where(np.isin(range(len(detector)), planes), light, light.max()))

    unit = float(light.sum() / sum(len(cut.rows) * len(cut.columns) for cut in cuts))
    peak, stamps = max(np.max(maps[0]) for maps in read.values()) / unit, []
    for cut in cuts:
        intensity, weights, *noise = read.pop(cut)
        stamps.append(Stamp(cut, np.asarray(intensity) / unit, np.asarray(weights)))
        if noise:
            stamps[-1] = stamps[-1].with_noise(noise[0] / unit**2, noise[1] / unit, peak)
    rejected = sum(comm.gather_all(detector.rejected), Counter())
    notes = [f"Left out {count(n, 'pixel')}: {cause}." for cause, n in sorted(rejected.items())]
    return CutStamps(stamps, unit, notes)


def _read_plane(detector: Detector, cuts: list[Cut]) -> dict[Cut, list[Map]]:
    """Return each cut's intensity, its weights and, if stated, its dark variance and quantum."""
    keys, plane = detector.keys, cuts[0].plane
    rows = range(min(cut.rows.start for cut in cuts), max(cut.rows.stop for cut in cuts))

    def read(source: object, default: float) -> Map:
        if source is None or isinstance(source, float):
            return source or default
        return detector.read(source, plane, rows)  # type: ignore[arg-type]

    intensity = detector.intensity(plane, rows)
    is_good = np.isfinite(intensity)
    weights = np.where(is_good, read(keys.pixel_weights, 1.0), 0).astype(np.float32)
    maps: list[Map] = [np.where(is_good, intensity, 0), weights]
    if keys.states_noise:
        flat, sigma = read(keys.flat, 1.0), read(keys.sigma or keys.read_noise, 0.0)
        has_photon_noise = keys.gain is not None or keys.sigma is None
        quantum = 1 / (keys.gain or 1.0) if has_photon_noise else 0.0
        dark = sigma**2 + quantum * np.maximum(read(detector.background, 0.0), 0)
        with np.errstate(all="ignore"):
            maps += [dark / flat**2, quantum / flat]
    return {
        cut: [
            each[as_slice(cut.rows, rows.start), as_slice(cut.columns)].copy()
            if isinstance(each, np.ndarray)
            else each
            for each in maps
        ]
        for cut in cuts
    }
