"""Matching a misfit to the stated noise: each pixel's weight and offset."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.detector.measurements import Measurements
from distpr.errors import InputError, count
from distpr.misfits.measured import Measured
from distpr.misfits.misfit import Misfit

Map = np.ndarray | float


class Variance(NamedTuple):
    """A pixel whose light is `I` has the variance `dark + quantum * I`, in the solver's units."""

    dark: Map
    quantum: Map


@dataclass(frozen=True)
class Weighed:
    """The planes as a misfit reads them.

    `strength` is the factor that gives the misfit the curvature of `(|z| - b)^2`, on average
    over the light.
    """

    planes: list[Measured]
    strength: float = 1.0


def weigh(measurements: Measurements, misfit: Misfit) -> Weighed:
    """Give each plane the weights and offsets that the misfit's model of the noise asks for."""
    if misfit.assumes == "nothing":
        return Weighed(measurements.planes)
    planes, sums = [], np.zeros((3, len(measurements.lines.mine)))
    for number, data in enumerate(measurements.planes):
        gaussian = misfit.assumes == "gaussian"
        weights, offsets = (_gaussian_weights if gaussian else _photon_weights)(
            measurements, number
        )
        weights = data.weights * weights if data.weighted else weights
        planes.append(Measured.of(data.amplitudes, _finite(weights), _finite(offsets)))
        sums += _line_sums(planes[-1], gaussian=gaussian)
    light, information, negative = measurements.lines.total(sums)
    keys = measurements.detector.keys
    states_read_noise = keys.read_noise or keys.sigma
    if misfit.assumes == "counts" and negative and not states_read_noise:
        raise InputError(
            f"The poisson misfit needs counts of zero or more, and {keys.images.name} has "
            f"{count(int(negative), 'negative pixel')}. Give images.read_noise, lower images.dark, "
            "or use --misfit intensity."
        )
    return Weighed(planes, float(light / information))


def _finite(values: Map) -> Map:
    """Zero a map's NaNs and infinities. The pixels that have them are already left out."""
    if isinstance(values, np.ndarray):
        return np.nan_to_num(values, copy=False, posinf=0, neginf=0)
    return float(values)


def _noise_maps(measurements: Measurements, plane: int) -> tuple[Map, Map, Map, float]:
    """Return the flat field, the background, the read noise's sigma, and one photon's signal.

    The last three are intensities in the solver's units, before the flat field divides them.
    """
    detector, unit = measurements.detector, measurements.units[plane] ** 2
    keys = detector.keys
    flat, background, sigma = (
        measurements.load_map(each, plane)
        for each in (keys.flat or 1.0, detector.background, keys.sigma or keys.read_noise or 0.0)
    )
    return flat, np.maximum(background, 0) / unit, sigma / unit, 1 / (keys.gain or 1.0) / unit


def _photon_weights(measurements: Measurements, plane: int) -> tuple[Map, Map]:
    """Return the weights and the offsets for a misfit of photon counts.

    Read noise has the variance of so many photons, and stands in the offset as they would.
    """
    flat, background, sigma, quantum = _noise_maps(measurements, plane)
    with np.errstate(all="ignore"):
        return np.maximum(flat, 0), np.maximum((background + sigma**2 / quantum) / flat, 0)


def stated_variance(measurements: Measurements, plane: int) -> Variance:
    """Return a plane's variance from the gain, the read noise and the maps that the user gave."""
    keys = measurements.detector.keys
    flat, background, sigma, quantum = _noise_maps(measurements, plane)
    has_photon_noise = keys.gain is not None or keys.sigma is None
    quantum *= 1 if has_photon_noise else 0
    with np.errstate(all="ignore"):
        return Variance((sigma**2 + quantum * background) / flat**2, quantum / flat)


def _gaussian_weights(measurements: Measurements, plane: int) -> tuple[Map, Map]:
    """Return the inverse variances as weights, and no offsets.

    The photon noise is taken from the data, as in (35) of Soulez et al.
    """
    if not measurements.detector.keys.states_noise:
        return 1.0, 0.0
    dark, quantum = stated_variance(measurements, plane)
    if isinstance(quantum, np.ndarray) or quantum:
        light = np.maximum(measurements.planes[plane].amplitudes, 0) ** 2
        dark = np.maximum(dark + quantum * light, quantum**2)
    with np.errstate(all="ignore"):
        return 1 / dark, 0.0


def _line_sums(data: Measured, *, gaussian: bool) -> np.ndarray:
    """For each line: its light, that times the misfit's curvature, and its negative counts."""
    sums = np.empty((3, len(data.amplitudes)))
    for line, amplitudes in enumerate(data.amplitudes):
        weights, offsets = (each[line % len(each)] for each in (data.weights, data.offsets))
        intensity = np.float64(amplitudes) * abs(amplitudes) * (weights > 0)
        light = np.maximum(intensity, 0)
        curvature = light if gaussian else light / (light + offsets + 1e-300)
        negative = np.count_nonzero(intensity < -1.0001 * offsets)  # Beyond mere rounding.
        sums[:, line] = light.sum(), (light * weights * curvature).sum(), negative
    return sums
