"""Settling the background and the noise of a set of images, as stated or as estimated."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.noise import Noise
from distpr.detector.survey import WIDEST_BAND, estimate_background, estimate_excess, estimate_noise
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.schema.images import ImageKeys
from distpr.schema.stacks import Stack, centred

MOST_EXCESS = 1.5
"""In standard deviations. A background that is higher still is a fault, not an excuse."""


@dataclass(frozen=True)
class Calibration:
    detector: Detector
    noise: Noise | None
    estimates: dict[str, Any]
    notes: list[str]


def calibrate(
    keys: ImageKeys,
    shape: tuple[int, int],
    comm: Communicator,
    *,
    find_background: bool,
    band: float,
    find_saturation: bool = False,
    sky: Stack | None = None,
    offsets: list[tuple[int, int]] | None = None,
) -> Calibration:
    """`band` is the highest `|fx + fy|` that the light can put into an image, in cycles a pixel."""
    estimates, notes = {}, []
    if find_saturation and keys.saturation is None and (level := _saturation(keys, comm)):
        keys, estimates["saturation"] = keys.model_copy(update={"saturation": level}), level
    background = keys.background
    if background is None and sky is not None:
        background = sky
        notes.append("The background is uneven, so it was mapped from the pixels around the star.")
    elif background is None and find_background:
        background = comm.on_root(lambda: estimate_background(Detector(keys, keys.images.frame)))
        estimates["background"] = background
        notes.append(f"Estimated the background from the images' corners: {background:.5g}.")
    background = 0.0 if background is None else background
    detector = Detector(keys, shape, background, offsets)
    noise = comm.on_root(lambda: _noise(replace(detector, rejected=Counter()), band))
    if noise is not None and noise.excess > MOST_EXCESS * noise.dark_sigma:
        if keys.background is not None or keys.dark is not None:
            notes.append(
                f"The background is too high: the images' corners average {-noise.excess:.3g}."
            )
        noise = replace(noise, excess=MOST_EXCESS * noise.dark_sigma)
    return Calibration(detector, noise, estimates, notes)


def _saturation(keys: ImageKeys, comm: Communicator) -> float | None:
    """The highest value, if several pixels share it and it is about a converter's full scale."""
    peaks: Counter[float] = Counter()
    with comm.together():
        for plane in keys.used_planes:
            for rows, _ in Slabs(comm, keys.images.frame[0]).pieces(keys.images.frame[1]):
                values = np.nan_to_num(keys.images.read(plane, rows), posinf=0)
                peaks[float(values.max())] += int(np.count_nonzero(values == values.max()))
    peak, pixels = max(sum(comm.gather_all(peaks), Counter()).items())
    is_full = any(0.995 <= peak / 2**bits < 1 for bits in (8, 10, 12, 14, 16))
    return peak if is_full and pixels >= 3 and peak.is_integer() else None


def _noise(detector: Detector, band: float) -> Noise | None:
    if noise := _stated_noise(detector):
        noise = noise.in_units_of(typical(detector, detector.keys.flat) or 1.0)
    elif band <= WIDEST_BAND:
        noise = estimate_noise(detector)
    return noise and replace(noise, excess=estimate_excess(detector))


def _stated_noise(detector: Detector) -> Noise | None:
    keys = detector.keys
    if not keys.states_noise:
        return None
    noise = Noise(typical(detector, keys.read_noise if keys.sigma is None else keys.sigma) ** 2)
    if keys.gain is None and keys.sigma is not None:
        return noise
    background = max(typical(detector, detector.background), 0)
    return replace(noise, quantum=1 / (keys.gain or 1.0), background=background)


def typical(detector: Detector, source: float | Stack | None) -> float:
    """A number as it is, or the median of the middle of a map."""
    height = detector.shape[0]
    values = detector.read(source, 0, centred(min(height, 64), height))
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
