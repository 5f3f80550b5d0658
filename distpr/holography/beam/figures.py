"""A beam's radii, waist and M²: those of its wave, and those that its frames show."""

from dataclasses import dataclass

import numpy as np

from distpr.holography.beam.caustic import Caustic, spread_in
from distpr.holography.beam.comparison import measured, modelled
from distpr.holography.beam.course import Course
from distpr.holography.beam.mixture import Mixture
from distpr.holography.beam.radii import Light, moments
from distpr.holography.planes import Planes
from distpr.optics.propagation import FreeSpace


@dataclass(frozen=True)
class Figures:
    """What is known of a beam. Lists are along y and x, and radii `[plane, 2]` in pixels.

    Attributes:
        distances: `[plane]`, in metres.
        caustics: of the wave's second moments.
        gaussian_radii: of the Gaussians that fit the wave's intensity best.
        measured_radii: the frames' own second moments.
        mixtures: the incoherent modes that fit the frames' profiles best.
        squares: the wave's own squared residuals on those profiles.
    """

    medium: FreeSpace
    distances: np.ndarray
    caustics: list[Caustic]
    gaussian_radii: np.ndarray
    measured_radii: np.ndarray
    mixtures: list[Mixture]
    squares: float

    @classmethod
    def of(cls, planes: Planes, x: np.ndarray, course: Course, rough: list[Caustic]) -> "Figures":
        """Measure the wave whose spectrum is `x`, and the frames. Collective."""
        rows, distances = planes.pipeline.image_rows, planes.places[:, 0]
        to_middle = np.array(planes.spectrum.shape) // 2 - course.at(distances)
        radii, gaussian, own, centres, profiles, squares = [], [], [], [], [], 0.0
        for plane, place in enumerate(planes.places):
            wave = Light(modelled(planes, x, np.append(place[0], to_middle[plane])), rows)
            centre, radius = moments(wave.profiles())
            radii.append(radius)
            gaussian.append(wave.gaussian_radii(centre, radius))
            centres.append(centre - to_middle[plane] + place[1:])
            model, data = modelled(planes, x, place), measured(planes, plane)
            frame = Light(np.where(np.isfinite(data), data, model), rows)
            own.append(frame.second_moments(centres[-1], gaussian[-1]))
            profiles.append(frame.profiles())
            squares += sum(each @ each for each in Light(frame.image - model, rows).profiles())
        spread, caustics, mixtures = spread_in(planes.spectrum.medium), [], []
        for axis, divergence in enumerate(_divergences(planes, x)):
            caustics.append(Caustic.through(distances, np.array(radii)[:, axis], divergence))
            seen = np.array([each[axis] for each in profiles]), np.array(centres)[:, axis]
            mixtures.append(Mixture.fitted(*seen, distances, rough[axis], spread))
        medium = planes.spectrum.medium
        return cls(
            medium, distances, caustics, np.array(gaussian), np.array(own), mixtures, squares
        )

    @property
    def measured_m2(self) -> np.ndarray:
        """M² along y and x from a hyperbola through the frames' radii, or NaN if none fits."""
        caustics = (Caustic.through(self.distances, each) for each in self.measured_radii.T)
        return np.array([each.m2(spread_in(self.medium)) for each in caustics])

    @property
    def tables(self) -> dict[str, np.ndarray]:
        """A result's group `beam/`, in metres and radians."""
        pixel, (waist, distance, rayleigh) = self.medium.sample, np.transpose(self.caustics)
        fitted = np.transpose([Caustic.through(self.distances, r) for r in self.gaussian_radii.T])
        tables = {
            "radius": pixel * np.transpose([each.radii(self.distances) for each in self.caustics]),
            "gaussian_radius": pixel * self.gaussian_radii,
            "measured_radius": pixel * self.measured_radii,
            "waist_radius": pixel * waist,
            "waist_distance": distance,
            "rayleigh_range": rayleigh,
            "divergence": pixel * waist / rayleigh,
            "m2": np.array([each.m2(spread_in(self.medium)) for each in self.caustics]),
            "gaussian_waist_radius": pixel * fitted[0],
            "gaussian_waist_distance": fitted[1],
            "measured_m2": self.measured_m2,
        }
        return {f"beam/{name}": values for name, values in tables.items()}


def _divergences(planes: Planes, x: np.ndarray) -> np.ndarray:
    """Return how fast the wave's radii grow far from the waist, in pixels for each metre."""
    widths = moments(Light(np.square(abs(x), dtype=float), planes.space.rows).profiles())[1]
    periods = np.array([axis.period for axis in planes.spectrum.axes])
    return np.pi * spread_in(planes.spectrum.medium) * widths / periods
