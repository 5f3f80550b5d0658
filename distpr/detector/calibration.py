"""Settling the background and the noise of a set of images, as stated or as estimated."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.noise import GainCheck, Noise
from distpr.detector.screening import screen
from distpr.detector.survey import (
    WIDEST_BAND,
    estimate_background,
    estimate_excess,
    estimate_noise,
    sample_pitch,
)
from distpr.parallel.communicator import Communicator
from distpr.schema.images import ImageKeys
from distpr.schema.stacks import Stack, centred

MOST_EXCESS = 1.5
"""How far the subtracted background may lie above the true one, in a dark pixel's standard
deviations. More than that is a fault, which the expected error does not allow for."""
TYPICAL_ROWS = 64
"""The rows of a map whose median stands for it: thousands of pixels, and quick to read."""


@dataclass(frozen=True)
class Calibration:
    """A detector with its background settled, and its noise if that is known.

    `estimates` holds the values found for keys that were not stated, and the notes are for the
    user.
    """

    detector: Detector
    noise: Noise | None
    estimates: dict[str, Any]
    pixel_notes: list[str]
    background_notes: list[str]

    @property
    def notes(self) -> list[str]:
        return self.pixel_notes + self.background_notes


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
    """Screen the images, and settle their background and noise. Collective.

    `shape` is that of the pixels in use, and `offsets` are as in `Detector`. `sky` is a map that
    serves if no background is stated. `band` is the highest `|fx + fy|` that the light can put into
    an image, in cycles a pixel.

    Clipped pixels are always sought. With `find_saturation`, a peak at the end of a converter's
    range needs no other evidence.
    """
    screening = screen(keys, comm, trust_full_scale=find_saturation)
    estimates: dict[str, Any] = {}
    notes = []
    if (level := screening.saturation) is not None:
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
    noise, check = comm.on_root(lambda: _noise(replace(detector, rejected=Counter()), band))
    if check is not None and keys.gain is not None:
        notes += check.notes(keys.gain)
        estimates |= {} if check.is_usable else {"gain": None}
    if noise is not None and noise.excess > MOST_EXCESS * noise.dark_sigma:
        if keys.background is not None or keys.dark is not None:
            notes.append(
                f"The background is too high: the images' corners average {-noise.excess:.3g}."
            )
        noise = replace(noise, excess=MOST_EXCESS * noise.dark_sigma)
    return Calibration(
        detector, noise, estimates, pixel_notes=screening.notes, background_notes=notes
    )


def _noise(detector: Detector, band: float) -> tuple[Noise | None, GainCheck | None]:
    """Return the noise as stated or, where the light's band leaves room, as estimated; or None.

    With it comes the check of a header's gain against that estimate, if there are both.
    """
    keys, noise = detector.keys, _stated_noise(detector)
    if noise:
        noise = noise.in_units_of(typical(detector, keys.flat) or 1.0)
    has_room, check = band * sample_pitch(detector) <= WIDEST_BAND, None
    if has_room and not keys.states_noise and (measured := estimate_noise(detector)):
        if noise:  # A header gave the gain, so only the noise of a dark pixel was unknown.
            rows = centred(min(detector.shape[0], TYPICAL_ROWS), detector.shape[0])
            light = detector.intensity(len(detector) // 2, rows)
            check = GainCheck.of(noise.quantum, measured.gaussian, measured.quantum, light)
            measured = replace(measured, quantum=noise.quantum) if check.is_usable else measured
        noise = measured
    return noise and replace(noise, excess=estimate_excess(detector)), check


def _stated_noise(detector: Detector) -> Noise | None:
    """Return the noise that the keys describe, before the flat field; or None."""
    keys = detector.keys
    if not keys.states_noise and keys.gain is None:
        return None
    noise = Noise(typical(detector, keys.read_noise if keys.sigma is None else keys.sigma) ** 2)
    if keys.gain is None and keys.sigma is not None:
        return noise
    background = max(typical(detector, detector.background), 0)
    return replace(noise, quantum=1 / (keys.gain or 1.0), background=background)


def typical(detector: Detector, source: float | Stack | None) -> float:
    """Return one number for a key: the number itself, or the median of a map's middle rows."""
    height = detector.shape[0]
    values = detector.read(source, 0, centred(min(height, TYPICAL_ROWS), height))
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0
