"""The transfer function of free space."""

from dataclasses import dataclass

import numpy as np

from distpr.optics.units import format_length


@dataclass(frozen=True)
class FreeSpace:
    """A uniform medium, for propagation by the angular spectrum or in Fresnel's approximation.

    Lengths are in metres: the vacuum `wavelength`, the width of a `sample`, and distances.
    Frequencies `y` and `x` are in cycles per sample.
    """

    wavelength: float
    sample: float
    index: float = 1.0
    fresnel: bool = False
    numerical_aperture: float | None = None

    @property
    def cutoff(self) -> float:
        """The highest frequency that passes. Higher ones are evanescent, or miss the lens."""
        return (self.numerical_aperture or self.index) / self.wavelength * self.sample

    @property
    def band_share(self) -> float:
        """About the share of the grid's frequencies that pass."""
        return min(1.0, np.pi * self.cutoff**2)

    def reach(self, distance: float) -> float:
        """Return how many samples the finest detail moves sideways, at an angle of up to 45°."""
        sine = min(0.5, self.cutoff) * self.wavelength / (self.index * self.sample)
        return abs(distance) / self.sample * min(1.0, sine / np.sqrt(max(1 - sine**2, 1e-9)))

    def passes(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return a mask of the frequencies within the cutoff."""
        return y * y + x * x <= self.cutoff**2

    def phase_rate(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return each frequency's phase for a metre of distance, in radians.

        It is `2 pi (sqrt(n^2 / wavelength^2 - k^2) - n / wavelength)`, with `k` in cycles per
        metre.
        """
        carrier, squared = self.index / self.wavelength, (y * y + x * x) / self.sample**2
        axial = carrier if self.fresnel else np.sqrt(np.maximum(carrier**2 - squared, 0))
        return -2 * np.pi * squared / (carrier + axial)  # Unlike the difference, it cannot cancel.

    def transfer(self, distance: float, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the complex transfer function over a distance."""
        return self.passes(y, x) * np.exp(1j * distance * self.phase_rate(y, x))

    def aliasing(self, distance: float, samples: int) -> str | None:
        """Return a warning if light of some frequency moves sideways by over half the grid."""
        tangent = samples * self.sample / 2 / max(abs(distance), 1e-30)
        sine = tangent if self.fresnel else tangent / np.hypot(1, tangent)
        limit = sine * self.index / self.wavelength * self.sample  # Highest unaliased frequency.
        if limit >= 0.99 * min(0.5, self.cutoff):
            return None
        return (
            f"Over {format_length(abs(distance), 3)} the transfer function is aliased: light from "
            f"detail finer than {1 / limit:.1f} samples a cycle, which leaves at over "
            f"{np.degrees(np.arctan(tangent)):.2g} degrees, wraps around the grid. If the images "
            "hold such light, raise the padding."
        )
