"""From samples of the light to pixels: the source's size, any blur, and the pixels' area.

Each of these multiplies the light's spectrum, and is even along y and x. So the spectrum is taken
in cosines. They mirror the light at the edges of its window, which disturbs light that leaves the
frame far less than wrapping it around would.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from distpr.precision import Precision
from distpr.wavefront.chain.stages.transform import multiply_along

KOLMOGOROV = 3.44 / 0.976 ** (5 / 3)
"""Seeing whose FWHM is `w` passes the frequency `f` by `exp(-KOLMOGOROV (w f)^(5/3))`."""


class CameraInputs(NamedTuple):
    """The camera's parameters.

    Widths are in pixels, raised to the power in which a small one acts linearly. Of an oblong
    pixel the shorter side counts, but the fill is a share of either side.

    Attributes:
        pixel: the logarithm of the pixels' true spacing over the stated one.
        blur: the variance of a Gaussian.
        diameter: the squared diameter of a glowing sphere.
        seeing: the FWHM of a Kolmogorov blur, to the power 5/3.
        fill: the squared width of a pixel's sensitive part.
    """

    pixel: float
    blur: float
    diameter: float
    seeing: float
    fill: float


WIDTH_POWERS = {"blur": 2.0, "diameter": 2.0, "seeing": 5 / 3, "fill": 2.0}
"""The power of its width that each of the `CameraInputs` holds."""
SERIES_LIMIT = 0.03
"""Below this argument a sphere's spectrum is taken from its series, as the exact form cancels."""


@dataclass(frozen=True)
class Window:
    """The light's samples along one axis, in pixels from the middle pixel, which is `pixels // 2`.

    Attributes:
        first, spacing: where the samples begin, and how far apart they lie.
        band: the highest frequency that is kept, in cycles per pixel.
    """

    pixels: int
    samples: int
    first: float
    spacing: float
    band: float

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The frequencies of the cosines that are kept, in cycles per pixel."""
        every = np.arange(self.samples) / (2 * self.samples * self.spacing)
        return every[every <= self.band]

    @cached_property
    def analysis(self) -> np.ndarray:
        """The matrix `[sample, frequency]` from the samples to the amplitudes of the cosines."""
        places = (np.arange(self.samples) + 0.5) * self.spacing
        weights = np.where(self.frequencies > 0, 2, 1) / self.samples
        return np.cos(2 * np.pi * np.outer(places, self.frequencies)) * weights

    def synthesis(self, log_scale: float, *, derivative: bool = False) -> np.ndarray:
        """Return the cosines at the pixels, `[frequency, pixel]`, or their derivative.

        `log_scale`, by which that is taken, is the logarithm of the pixels' true spacing over the
        stated one.
        """
        places = np.exp(log_scale) * (np.arange(self.pixels) - self.pixels // 2)
        rates = 2 * np.pi * self.frequencies[:, None]
        angles = rates * (places - self.first + self.spacing / 2)
        return -np.sin(angles) * rates * places if derivative else np.cos(angles)


class Camera:
    """The camera stage for a window along each axis. `at` fixes its inputs.

    `sides` are a pixel's along y and x, in the unit of the blurs' widths.
    """

    def __init__(
        self, y: Window, x: Window, precision: Precision, sides: tuple[float, float] = (1, 1)
    ) -> None:
        self.windows, self.real = (y, x), precision.real
        self.analysis = [each.analysis.astype(self.real) for each in self.windows]
        self.frequency = np.hypot(y.frequencies[:, None] / sides[0], x.frequencies / sides[1])
        self._synthesis: dict[float, list[np.ndarray]] = {}
        self._response: Response | None = None

    def at(self, inputs: CameraInputs) -> "Response":
        """Return the response for these inputs. The last one is kept, since they seldom change."""
        if (response := self._response) is None or response.inputs != inputs:
            if (synthesis := self._synthesis.get(inputs.pixel)) is None:
                synthesis = [w.synthesis(inputs.pixel).astype(self.real) for w in self.windows]
                self._synthesis = {inputs.pixel: synthesis}
            response = self._response = Response(self, inputs, synthesis)
        return response


class Response:
    """A camera with fixed inputs. Light is `[..., y, x]`, and so are spectra and pixels."""

    def __init__(self, camera: Camera, inputs: CameraInputs, synthesis: list[np.ndarray]) -> None:
        self._camera, self.inputs, self._synthesis = camera, inputs, synthesis
        f = camera.frequency
        exponent = 2 * np.pi**2 * inputs.blur * f**2
        if inputs.seeing:
            exponent += KOLMOGOROV * inputs.seeing * f ** (5 / 3)
        self._smooth = np.exp(-np.minimum(exponent, 30))  # Denormal numbers would be slow.
        self._sphere = _sphere(np.pi * np.sqrt(inputs.diameter) * f) if inputs.diameter else 1.0
        self._sincs = [np.sinc(np.sqrt(inputs.fill) * w.frequencies) for w in camera.windows]
        self._gain = (self._smooth * self._sphere * np.outer(*self._sincs)).astype(camera.real)

    def spectrum(self, light: np.ndarray) -> np.ndarray:
        """Return the light's amplitudes in cosines."""
        return _both_axes(light, *self._camera.analysis)

    def forward(self, spectrum: np.ndarray) -> np.ndarray:
        """Return the pixels that record the light with this spectrum."""
        return _both_axes(spectrum * self._gain, *self._synthesis)

    def record(self, light: np.ndarray) -> np.ndarray:
        """Return `forward(spectrum(light))`, in half the work where the blur is separable."""
        if self.inputs.seeing or self.inputs.diameter:
            return self.forward(self.spectrum(light))
        return _both_axes(light, *self._separable)

    @cached_property
    def _separable(self) -> list[np.ndarray]:
        """For y and for x, the matrix `[sample, pixel]` of the whole stage."""
        gains = self._gain[:, :1], self._gain[:1].T
        parts = zip(self._camera.analysis, gains, self._synthesis, strict=True)
        return [analysis @ (gain * synthesis) for analysis, gain, synthesis in parts]

    def adjoint(
        self, spectrum: np.ndarray, by_pixels: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient by the pixels, return those by the light and by the chosen inputs."""
        by_blurred = _both_axes(by_pixels, *(each.T for each in self._synthesis))
        by_inputs = np.zeros(len(self.inputs))
        by_gain = np.einsum("iyx,iyx->yx", spectrum, by_blurred)
        for which in np.flatnonzero(chosen).tolist():
            if (name := self.inputs._fields[which]) == "pixel":
                by_inputs[which] = np.vdot(by_pixels, self.tangent(spectrum, which))
            else:
                by_inputs[which] = np.vdot(by_gain, self._gain_slope(name))
        by_light = _both_axes(by_blurred * self._gain, *(each.T for each in self._camera.analysis))
        return by_light, by_inputs

    def tangent(self, spectrum: np.ndarray, which: int) -> np.ndarray:
        """Return the derivative of the pixels by the input with the index `which`."""
        camera, (along_y, along_x) = self._camera, self._synthesis
        if (name := self.inputs._fields[which]) != "pixel":
            slope = self._gain_slope(name).astype(camera.real)
            return _both_axes(spectrum * slope, along_y, along_x)
        moved_y, moved_x = (
            each.synthesis(self.inputs.pixel, derivative=True).astype(camera.real)
            for each in camera.windows
        )
        blurred = spectrum * self._gain
        return _both_axes(blurred, moved_y, along_x) + _both_axes(blurred, along_y, moved_x)

    def _gain_slope(self, name: str) -> np.ndarray:
        """Return the derivative of the transfer function `[y, x]` by one of the widths."""
        f, inputs = self._camera.frequency, self.inputs
        if name == "blur":
            return -2 * np.pi**2 * f**2 * self._gain
        if name == "seeing":
            return -KOLMOGOROV * f ** (5 / 3) * self._gain
        if name == "diameter":
            slope = (np.pi * f) ** 2 * _sphere_slope(np.pi * np.sqrt(inputs.diameter) * f)
            return self._smooth * slope * np.outer(*self._sincs)
        (y, x), (sinc_y, sinc_x) = self._camera.windows, self._sincs
        slope_y, slope_x = (
            -(rate**2) / 6 * _sphere(np.sqrt(inputs.fill) * rate)
            for rate in (np.pi * y.frequencies, np.pi * x.frequencies)
        )
        return self._smooth * self._sphere * (np.outer(slope_y, sinc_x) + np.outer(sinc_y, slope_x))


class PointSamples:
    """The stand-in for `Camera` and `Response` where the pixels are the light's own samples."""

    def at(self, inputs: CameraInputs) -> "PointSamples":
        return self

    def spectrum(self, light: np.ndarray) -> np.ndarray:
        return light

    def forward(self, spectrum: np.ndarray) -> np.ndarray:
        return spectrum

    def record(self, light: np.ndarray) -> np.ndarray:
        return light

    def adjoint(
        self, spectrum: np.ndarray, by_pixels: np.ndarray, chosen: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return by_pixels, np.zeros(len(chosen))

    def tangent(self, spectrum: np.ndarray, which: int) -> np.ndarray:
        return np.zeros_like(spectrum)


def _both_axes(values: np.ndarray, along_y: np.ndarray, along_x: np.ndarray) -> np.ndarray:
    """Apply a matrix `[old, new]` along each of the last two axes."""
    return multiply_along(multiply_along(values, along_x, -1), along_y, -2)


def _sphere(x: np.ndarray) -> np.ndarray:
    """Return `3 j1(x) / x`, the spectrum of a solid sphere seen from one side."""
    safe = np.maximum(x, SERIES_LIMIT)
    exact = 3 * (np.sin(safe) - safe * np.cos(safe)) / safe**3
    return np.where(x < SERIES_LIMIT, 1 - x**2 / 10 + x**4 / 280, exact)


def _sphere_slope(x: np.ndarray) -> np.ndarray:
    """Return the derivative of `_sphere` by `x^2`."""
    safe = np.maximum(x, SERIES_LIMIT)
    return np.where(
        x < SERIES_LIMIT, x**2 / 140 - 0.1, 1.5 * (np.sin(safe) / safe - _sphere(safe)) / safe**2
    )
