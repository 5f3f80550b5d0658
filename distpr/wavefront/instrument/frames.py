"""The recorded frames with their noise, and the pixels in them that no light explains."""

from dataclasses import dataclass

import numpy as np

from distpr.fitting.fit import ImageFit
from distpr.misfits.measured import Measured
from distpr.parallel.slabs import Slabs

LEAST_OFFSET = 1e-4
"""Of the mean intensity, so that a fitted background cannot make the model negative."""
SIGMAS, ISOLATION, NEIGHBOURS = 6.0, 6.0, 4
"""An outlier misses the model by so many sigmas, and by so many times the median miss of that
many pixels on either side."""
MOST_REJECTED = 0.01


@dataclass
class Frame:
    """A pixel whose light is `I` has the variance `quantum * (I + offset)`, in the solver's units.

    `lifted` is the data plus that offset, as the misfits read it, with the outliers left out.
    Where the noise is unknown, `quantum` is only a shape that the residual must give a size.
    """

    intensity: np.ndarray
    offset: np.ndarray | float
    quantum: np.ndarray | float
    weights: np.ndarray
    lifted: Measured

    @property
    def used(self) -> np.ndarray:
        return self.lifted.weights > 0

    def deviates(self, model: np.ndarray) -> np.ndarray:
        """Each pixel's residual in standard deviations."""
        variance = self.quantum * np.maximum(model + self.offset, self.offset / 2)
        return (self.intensity - model) / np.sqrt(variance) * (self.weights > 0)


def load_frames(fit: ImageFit) -> list[Frame]:
    """Noise without photons is the limit of a large offset."""
    frames = []
    for plane, data in enumerate(fit.measurements.planes):
        intensity = data.amplitudes.astype(float) * abs(data.amplitudes)
        dark, quantum = (0.0, 1.0) if fit.noise is None else fit.variance(plane)
        peak = max(fit.pipeline.comm.gather_all(intensity.max(initial=0)))
        dark, quantum = (np.nan_to_num(each, nan=1, posinf=1, neginf=1) for each in (dark, quantum))
        quantum = np.maximum(quantum, dark / (30 * peak) + 1e-30)
        offset = np.maximum(dark / quantum, LEAST_OFFSET)
        weights = np.broadcast_to(data.weights, intensity.shape)
        amplitudes = np.sqrt(np.maximum(intensity + offset, 0)).astype(data.amplitudes.dtype)
        frames.append(
            Frame(intensity, offset, quantum, weights, Measured.of(amplitudes, weights.copy()))
        )
    return frames


def find_outliers(frame: Frame, model: np.ndarray, lines: Slabs) -> np.ndarray:
    """The flat indices, in the column layout, of cosmic rays and of hot or dead pixels.

    A misfit of the light spreads over its neighbours, and these do not.
    """
    misses = abs(frame.deviates(model))
    line, place = np.nonzero(misses > SIGMAS)
    around = (place[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)) % misses.shape[1]
    alone = misses[line, place] > ISOLATION * np.median(misses[line[:, None], around], axis=1)
    width = misses.shape[1]
    own = ((lines.mine.start + line) * width + place)[alone]
    found = np.concatenate(lines.comm.gather_all(own))
    return found if found.size <= MOST_REJECTED * lines.length * width else found[:0]


def leave_out(frame: Frame, outliers: np.ndarray, lines: Slabs) -> None:
    weights = frame.lifted.weights
    weights[:] = frame.weights
    own = outliers - lines.mine.start * weights.shape[1]
    weights.ravel()[own[(own >= 0) & (own < weights.size)]] = 0
