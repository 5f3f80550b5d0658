"""Calibrated holograms and their places, as if a plane wave lit the object.

By Fresnel's scaling theorem, the hologram at a distance `z` from a point source's object is the
plane wave's at `z / M`, magnified `M = source_distance / (source_distance - z)` times.
"""

from dataclasses import dataclass, replace

import numpy as np

from distpr.detector.calibration import Calibration
from distpr.detector.detector import Detector
from distpr.detector.noise import Noise
from distpr.holography.keys import HolographyKeys, MediumKeys
from distpr.holography.magnified import MagnifiedDetector
from distpr.holography.sharpened import mean_noise_gain
from distpr.holography.spectrum import Spectrum
from distpr.schema.stacks import Stack


@dataclass(frozen=True)
class Setup:
    """All that `Planes` is loaded from.

    Attributes:
        medium: the optics, with the pixel's size at the object.
        places: for each plane, its distance in metres and its shift `[y, x]` in samples.
        brightness: "auto", or a number for each plane.
        support: nonzero where the object may lie, on the samples of the frame.
        leeway: by how many metres the distances may yet grow, while the focus is sought.
        blur: the sigma in pixels of a blur that the detector has undone.
    """

    detector: Detector
    medium: MediumKeys
    places: np.ndarray
    brightness: str | list[float]
    noise: Noise | None
    support: Stack | None
    leeway: float = 0.0
    blur: float = 0.0

    @classmethod
    def of(cls, keys: HolographyKeys, calibration: Calibration, distances: np.ndarray) -> "Setup":
        """Return the setup with the planes in use at these distances from the object, in metres."""
        scales, detector = magnifications(keys, distances), calibration.detector
        zooms = scales.max() / scales
        blur = (keys.blur or 0.0) / keys.pixel
        if zooms.max() > 1 or blur:
            detector = MagnifiedDetector(**vars(detector), zooms=tuple(zooms), blur=blur)
        noise, gain = calibration.noise, mean_noise_gain(blur)
        shifts = np.zeros((len(keys.images), 2)) if keys.shift is None else np.array(keys.shift)
        shifts = shifts[keys.used_planes] * keys.binning * zooms[:, None]
        return cls(
            detector=detector,
            medium=collimated_medium(keys, distances),
            places=np.column_stack([distances / scales, shifts]),
            brightness=_brightness(keys),
            noise=noise
            and replace(noise, gaussian=gain * noise.gaussian, quantum=gain * noise.quantum),
            support=keys.support,
            blur=blur,
        )

    @property
    def spectrum(self) -> Spectrum:
        binning, (height, width) = self.detector.keys.binning, self.detector.shape
        return Spectrum.of(self.medium, (height * binning, width * binning), binning)

    @property
    def farthest(self) -> float:
        """The greatest distance that any plane may come to have, in metres."""
        return float(abs(self.places[:, 0]).max()) + self.leeway

    def padded(self, padding: float) -> "Setup":
        """Return the setup on a grid that is `padding` times as wide as the frame."""
        return replace(self, medium=self.medium.model_copy(update={"padding": padding}))


def magnifications(keys: HolographyKeys, distances: np.ndarray) -> np.ndarray:
    """Return the magnification of each plane in use, at these distances in metres."""
    if keys.source_distance is None:
        return np.ones(len(distances))
    sources = np.broadcast_to(keys.source_distance, len(keys.images))[keys.used_planes]
    return sources / (sources - distances)


def collimated_medium(keys: HolographyKeys, distances: np.ndarray) -> MediumKeys:
    """Return the optics with the most magnified plane's pixel, as the object sees it."""
    given = {name: getattr(keys, name) for name in MediumKeys.model_fields}
    given["pixel"] /= float(magnifications(keys, distances).max())
    return MediumKeys.model_construct(**given)


def _brightness(keys: HolographyKeys) -> str | list[float]:
    """Return "auto", or the brightness of each plane in use."""
    if isinstance(keys.brightness, list):
        return [keys.brightness[plane] for plane in keys.used_planes]
    return [1.0] * len(keys.used_planes) if keys.brightness == "equal" else keys.brightness
