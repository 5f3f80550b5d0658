"""Estimating the background and the noise from a bounded sample of the images."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distpr.detector.detector import Detector
from distpr.detector.gapped_filter import filter_around_gaps
from distpr.detector.noise import Noise
from distpr.schema.stacks import centred

MOST_PLANES = 32
CORNER = 24
SAMPLE_WIDTH = 512
TAPS, STRIDE = 16, 4
LEAST_WINDOWS, AMPLE_WINDOWS, MOST_MENDED = 64, 500, 4000
"""Windows of the noise filter: too few to tell, enough for a few per cent, and a bound on time."""

WIDEST_BAND = 0.76
"""Noise is measured at the corner of an image's spectrum, where `|fx + fy| = 1` cycle per pixel.
The light must not reach beyond this. A round pupil at 2 pixels per lambda/D reaches 0.71."""


def _planes(detector: Detector) -> range:
    return range(0, len(detector), -(-len(detector) // MOST_PLANES))


def _corner_values(detector: Detector) -> np.ndarray:
    """The good pixels in the corners of the darker half of the planes, which have least wings."""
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
    """What to subtract so that the images' corners go dark.

    Noise spreads their pixels evenly about their level. The estimate then lies one standard
    deviation above it: amplitudes cannot be negative, so the noise that is left would otherwise
    pass for light all over the frame. The wings of a clean image instead pile up against a sharp
    floor, and the estimate is that floor.
    """
    values = _corner_values(replace(detector, keys=detector.keys.model_copy(update={"flat": None})))
    if values.size == 0:
        return 0.0
    shares = [0, 0.005, 0.05, 0.159, 0.5, 0.841]
    least, darkest, floor, low, median, high = np.quantile(values, shares)
    if low - darkest > (high - median) / 2:
        return float(2 * median - low)
    if darkest - least > 0.1 * (low - darkest):  # A little noise has blurred the floor.
        return float(floor)
    return 0.0 if 0 <= least <= 0.1 * median else float(least)


def estimate_excess(detector: Detector) -> float:
    """How far the background that is subtracted lies above the true one."""
    values = _corner_values(detector)
    return float(max(0, -values.mean())) if values.size else 0.0


def estimate_noise(detector: Detector) -> Noise | None:
    """Fit `variance = read_noise^2 + intensity / gain` to what lies beyond the band of the light.

    Returns None for images too small to tell.
    """
    window = np.kaiser(TAPS, 9)
    high_pass = window * (-1) ** np.arange(TAPS) / np.linalg.norm(window)
    rows, columns = (centred(min(SAMPLE_WIDTH, length), length) for length in detector.shape)
    if min(len(rows), len(columns)) < 2 * TAPS:
        return None

    def images() -> Iterator[np.ndarray]:
        for plane in _planes(detector):
            yield detector.intensity(plane, rows)[:, columns.start : columns.stop]

    filtered = [(_filter(image, high_pass), _filter(image, high_pass**2)) for image in images()]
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
    """`[n, y, x]`: one in every `step` of those that `_filter` takes."""
    windows = np.lib.stride_tricks.sliding_window_view(image, (TAPS, TAPS))[::STRIDE, ::STRIDE]
    return windows[np.unravel_index(range(0, windows[..., 0, 0].size, step), windows.shape[:2])]


def _filter(image: np.ndarray, taps: np.ndarray) -> np.ndarray:
    for _ in range(2):
        windows = np.lib.stride_tricks.sliding_window_view(image, TAPS, axis=0)[::STRIDE]
        image = (windows @ taps).T
    return image


def _fit_variance(squares: np.ndarray, levels: np.ndarray) -> Noise | None:
    """Maximum likelihood by multiplicative updates, which keep both parameters positive."""
    if not (squares.any() and levels.any()):
        return None
    design = np.array([np.ones_like(levels), levels / levels.mean()])
    parameters = np.full(2, np.median(squares) + 1e-3 * squares.mean())
    for _ in range(100):
        variance = parameters @ design + 1e-9 * squares.mean()
        tamed = np.minimum(squares, 16 * variance)  # A cosmic ray is not noise.
        parameters *= (design @ (tamed / variance**2)) / (design @ (1 / variance))
    return Noise(float(parameters[0]), float(parameters[1] / levels.mean()), estimated=True)
