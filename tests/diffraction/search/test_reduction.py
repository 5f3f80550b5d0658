"""Tests of `distpr.diffraction.search.reduction`."""

import numpy as np
from patterns import backward, forward

from distpr.diffraction.search.reduction import SmallPattern, object_widths, reduced
from distpr.diffraction.search.resampling import interpolated_slice, interpolators


def test_a_binned_and_cropped_copy_holds_the_same_object():
    y, x = np.indices((150, 201)) - np.array([75, 100])[:, None, None]
    truth = np.exp(-((y / 4) ** 2) - (x / 6) ** 2) * (1 + 0.1j * y + 0.05 * x)
    spectrum = np.fft.ifftshift(forward(truth))
    whole = SmallPattern(abs(spectrum).astype(np.float32) ** 2, (1, 1), truth.shape)
    small = reduced(whole, object_widths(whole)[0], 32**2)
    assert small.intensity.size <= 32**2 and min(small.bins) > 1
    y, x = (
        b * np.fft.fftfreq(n, 1 / n).astype(int)
        for b, n in zip(small.bins, small.shape, strict=True)
    )
    kept = spectrum[np.ix_(y, x)]
    assert abs(small.amplitudes - abs(kept)).max() < 0.01 * abs(kept).max()
    matrices, field = interpolators(small, truth.shape, (1, 1)), backward(np.fft.fftshift(kept))
    carried = [interpolated_slice(field, matrices, row) for row in range(150)]
    assert abs(carried - truth).max() < 0.01
