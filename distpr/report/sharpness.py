"""How sharp a wavefront's image of a point is: the widths of its PSF, and its MTF."""

import tomllib
from typing import NamedTuple

import numpy as np

from distpr.optics.units import format_length, parse_length
from distpr.results.result import Result
from distpr.runs.imaging import modelled_stack

SAMPLING = 4
"""Samples per lambda / D: twice Nyquist's rate, so that a spline finds the width."""
WIDTH = 128
"""Samples across. The frame then holds all but the faint wings."""
SPAN = 3.0
"""Waves of defocus on either side of the expected focus, which aberrations may move."""
PLANES = 25
"""They then lie a quarter of a wave apart."""


class Sharpness(NamedTuple):
    """The PSF's widths and the MTF of the lens alone, in its brightest plane.

    They leave out the source's size, any blur and the pixels.

    Attributes:
        widths: the FWHM along z, y and x, in metres; NaN where the stack does not hold it.
        frequencies: as shares of the cutoff, `2 NA / wavelength`.
        transfer: `[3, frequency]`, the MTF along y and along x, and a clear round pupil's.
    """

    widths: np.ndarray
    frequencies: np.ndarray
    transfer: np.ndarray

    def describe(self) -> str:
        known = [(w, axis) for w, axis in zip(self.widths, "zyx", strict=True) if np.isfinite(w)]
        return "FWHM " + ", ".join(f"{format_length(w, 3)} along {axis}" for w, axis in known[::-1])


def sharpness(result: Result) -> Sharpness | None:
    """Measure it on the model's PSF. None for a result that has no optics."""
    try:
        optics = tomllib.loads(result.settings).get("optics", {})
    except tomllib.TOMLDecodeError:
        return None
    if result.kind != "wavefront" or "pixel" not in optics or result.zernike is None:
        return None
    wavelength, index = parse_length(optics["wavelength"]), optics.get("refractive_index", 1.0)
    aperture = optics.get("numerical_aperture") or 0.5 / optics["f_number"]
    pixel = wavelength / (2 * aperture * SAMPLING)
    per_wave = wavelength / (index - np.sqrt(index**2 - aperture**2))
    middle = result.zernike[3] * np.sqrt(3) / np.pi * per_wave
    if "sample_index" in optics:  # The depth moves the focus by about this.
        middle -= parse_length(optics.get("depth", "0 m")) * index / optics["sample_index"]
    step = 2 * SPAN * per_wave / (PLANES - 1)
    planes = {"start": format_length(middle - SPAN * per_wave), "step": format_length(step)}
    stack, _ = modelled_stack(
        result,
        defocus=planes,
        planes=PLANES,
        pixel=format_length(pixel),
        size=WIDTH,
        point=True,
        centred=True,
    )
    z, y, x = np.unravel_index(stack.argmax(), stack.shape)
    lines = (stack[:, y, x], step), (stack[z, :, x], pixel), (stack[z, y], pixel)
    frequencies = np.fft.rfftfreq(WIDTH)[: WIDTH // SAMPLING + 1] * SAMPLING
    along = [abs(np.fft.rfft(stack[z].sum(axis=axis)))[: frequencies.size] for axis in (1, 0)]
    measured = np.array(along) / np.sinc(frequencies / SAMPLING)
    measured[:, 0] = 1  # The stack has unit flux, with the wings beyond its frame.
    perfect = 2 / np.pi * (np.arccos(frequencies) - frequencies * np.sqrt(1 - frequencies**2))
    widths = np.array([full_width(line) * spacing for line, spacing in lines])
    return Sharpness(widths, frequencies, np.vstack([measured, perfect]))


def full_width(line: np.ndarray) -> float:
    """A profile's FWHM in samples, from a spline through them. NaN if it is cut off."""
    from scipy.interpolate import CubicSpline

    fine = np.linspace(0, line.size - 1, 20 * (line.size - 1) + 1)
    values = CubicSpline(np.arange(line.size), line)(fine)
    (low,) = np.nonzero(values < values.max() / 2)
    before, after = low[low < values.argmax()], low[low > values.argmax()]
    return float(fine[after[0] - 1] - fine[before[-1]]) if before.size and after.size else np.nan
