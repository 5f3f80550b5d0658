"""Estimating the background and the noise from a bounded sample of the images."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.gapped_filter import filter_around_gaps
from distpr.detector.noise import Noise
from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import DOUBLE

MOST_PLANES = 32
"""The most planes that are sampled, which bounds the time."""
CORNER = 24
"""The largest side of a corner, in pixels. Larger ones would hold more of the light's wings.
In a small frame it is an eighth of the side, for the same reason."""
SAMPLE_WIDTH = 512
"""The side of the middle square in which the noise is measured, in pixels: a bound on the time."""
TAPS = 16
"""The side of the noise filter's window, in pixels. A longer filter lets less light through, but
more of its windows meet a bad pixel."""
STRIDE = 4
"""The pixels between windows. Closer ones would mostly repeat each other."""
LEAST_WINDOWS = 64
"""Fewer windows of the noise filter are too few to tell the noise."""
AMPLE_WINDOWS = 500
"""So many windows tell it to a few per cent."""
MOST_MENDED = 4000
"""The most windows that get a filter of their own around their bad pixels: a bound on the time."""

WIDEST_BAND = 0.76
"""The highest `|fx + fy|` that the light may reach, in cycles per pixel, if the noise is to be
measured in the spectrum's corner, where that is 1. A round pupil at 2 pixels per lambda/D reaches
0.71."""
KAISER_BETA = 9
"""The shape of the noise filter's window. Its side lobes are then 65 dB down, so that a bright spot
does not leak into the noise."""
LIKELIHOOD_STEPS = 100
"""Updates of the two parameters of the noise, which then no longer move."""


def _planes(detector: Detector) -> range:
    """Return up to `MOST_PLANES` evenly spaced planes."""
    return range(0, len(detector), -(-len(detector) // MOST_PLANES))


def _corner_values(detector: Detector) -> np.ndarray:
    """Return the good corner pixels of the darker half of the planes, which have least wings."""
    height, width = detector.shape
    depth = max(1, min(CORNER, height // 8, width // 8))
    edges, sides = (range(depth), range(height - depth, height)), np.r_[:depth, -depth:0]
    corners = [
        np.array([detector.intensity(plane, rows)[:, sides] for rows in edges])
        for plane in _planes(detector)
    ]
    good = sorted(filter(len, (each[np.isfinite(each)] for each in corners)), key=np.median)
    return np.concatenate([[], *good[: (len(good) + 1) // 2]])


def estimate_background(detector: Detector) -> float:
    """Return the level to subtract so that the images' corners go dark, in the data's units.

    Noise spreads their pixels evenly about their level. The estimate then lies one standard
    deviation above it: amplitudes cannot be negative, so the noise that is left would otherwise
    pass for light all over the frame. The wings of a clean image instead pile up against a sharp
    floor, and the estimate is that floor.
    """
    values = _corner_values(replace(detector, keys=detector.keys.model_copy(update={"flat": None})))
    if values.size == 0:
        return 0.0
    shares = [0, 0.005, 0.05, 0.159, 0.5, 0.841]  # `low` and `high` are one sigma off the median.
    least, darkest, floor, low, median, high = np.quantile(values, shares)
    has_noisy_tail = low - darkest > (high - median) / 2
    if has_noisy_tail:
        return float(2 * median - low)
    if darkest - least > 0.1 * (low - darkest):  # A little noise has blurred the floor.
        return float(floor)
    has_no_floor = 0 <= least <= 0.1 * median  # The wings' own minima reach nearly to zero.
    return 0.0 if has_no_floor else float(least)


def estimate_excess(detector: Detector) -> float:
    """Return how far the subtracted background lies above the true one, or zero."""
    values = _corner_values(detector)
    return float(max(0, -values.mean())) if values.size else 0.0


def sample_pitch(detector: Detector) -> int:
    """Return the pixels from one of the noise filter's samples to the next.

    Under a mosaic each site of its cell is an image of its own, in which the band is twice as wide.
    """
    return 2 if detector.keys.images.header.colour else 1


def estimate_noise(detector: Detector) -> Noise | None:
    """Fit `variance = read_noise^2 + intensity / gain` to what lies beyond the band of the light.

    Returns None for images too small to tell.
    """
    window = np.kaiser(TAPS, KAISER_BETA)
    high_pass = window * (-1) ** np.arange(TAPS) / np.linalg.norm(window)
    height, width = (min(SAMPLE_WIDTH, length) for length in detector.shape)
    if min(height, width) < 2 * TAPS * (pitch := sample_pitch(detector)):
        return None
    middle = replace(detector, shape=(height - height % pitch, width - width % pitch))

    def images() -> Iterator[np.ndarray]:
        for plane in _planes(detector):
            image = middle.intensity(plane, range(middle.shape[0]))
            sites = (image[y::pitch, x::pitch] for y, x in np.ndindex(pitch, pitch))
            yield from (each for each in sites if pitch == 1 or np.isfinite(each).any())

    filtered = [(_filter(image, high_pass), _filter(image, high_pass**2)) for image in images()]
    if not filtered:
        return None
    outputs, levels = np.swapaxes(filtered, 0, 1)
    if np.isfinite(outputs).sum() < max(LEAST_WINDOWS, min(AMPLE_WINDOWS, outputs.size / 4)):
        # Scattered bad pixels have spoilt most windows.
        step = -(-outputs.size // MOST_MENDED)
        mended = [filter_around_gaps(_windows(image, step), high_pass) for image in images()]
        outputs, levels = np.hstack(mended)
    valid = np.isfinite(outputs)
    if valid.sum() < LEAST_WINDOWS:
        return None
    return _fit_variance(outputs[valid] ** 2, np.maximum(levels[valid], 0))


def _windows(image: np.ndarray, step: int) -> np.ndarray:
    """Return one in every `step` of the windows that `_filter` takes, `[n, y, x]`."""
    windows = np.lib.stride_tricks.sliding_window_view(image, (TAPS, TAPS))[::STRIDE, ::STRIDE]
    return windows[np.unravel_index(range(0, windows[..., 0, 0].size, step), windows.shape[:2])]


def _filter(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the image filtered by `taps` along both axes, at every `STRIDE`th pixel."""
    for _ in range(2):
        windows = np.lib.stride_tricks.sliding_window_view(image, TAPS, axis=0)[::STRIDE]
        image = (windows @ taps).T
    return image


def _fit_variance(squares: np.ndarray, levels: np.ndarray) -> Noise | None:
    """Fit the noise to the filter's squared outputs, against the light under each."""
    if not (squares.any() and levels.any()):
        return None
    parameters = np.full(2, np.median(squares) + 1e-3 * squares.mean())
    maximise = maximise_likelihood.load(Communicator(), DOUBLE)
    maximise(squares, levels / levels.mean(), 1e-9 * squares.mean(), parameters)
    return Noise(float(parameters[0]), float(parameters[1] / levels.mean()), estimated=True)


@kernel("float64[::1], float64[::1], float64, float64[::1]")
def maximise_likelihood(
    squares: np.ndarray, levels: np.ndarray, least: float, parameters: np.ndarray
) -> None:
    """Improve `(a, b)` in place, where the squares have the mean `least + a + b * levels`.

    The updates are multiplicative, which keeps both positive.
    """
    for _ in range(LIKELIHOOD_STEPS):
        a, b = parameters[0], parameters[1]
        found_a = found_b = expected_a = expected_b = 0.0
        for i in range(squares.size):
            weight = 1 / (least + a + b * levels[i])
            found = weight * min(weight * squares[i], 16.0)  # Beyond four sigmas lie cosmic rays.
            found_a, found_b = found_a + found, found_b + found * levels[i]
            expected_a, expected_b = expected_a + weight, expected_b + weight * levels[i]
        parameters[0], parameters[1] = a * found_a / expected_a, b * found_b / expected_b
