"""Whether two small objects are the same in their detail."""

import numpy as np

from distpr.diffraction.search.reduction import SmallPattern, frequencies

FLATTENING = 0.75
"""How far a spectrum is flattened before objects are compared, from 0 (not at all). A sharp
object's intensity falls as the frequency to the power of its axes plus one. This undoes enough of
that for each octave to count a little more than the one below."""


def detail_likeness(first: np.ndarray, second: np.ndarray, pattern: SmallPattern) -> float:
    """Return the correlation of two fields, from 0 to 1, at the best shift and twin.

    Faint frequencies are raised, since plain correlation is ruled by the central speckle, in which
    all blobs are alike.
    """
    from scipy import fft
    from skimage.registration import phase_cross_correlation

    weight = pattern.envelope ** (-FLATTENING / (len(pattern.shape) + 1))
    ours, theirs = (weight * fft.fftn(each) for each in (first, second))
    norm = np.sqrt(np.sum(abs(ours) ** 2) * np.sum(abs(theirs) ** 2))
    if not norm > 0:
        return 0.0

    def overlap(spectrum: np.ndarray) -> float:
        """Return the correlation with a spectrum, at the best shift to a tenth of a pixel."""
        shift, *_ = phase_cross_correlation(
            ours, spectrum, space="fourier", upsample_factor=10, normalization=None
        )
        for k, n, pixels in zip(frequencies(pattern.shape), pattern.shape, shift, strict=True):
            spectrum = spectrum * np.exp(-2j * np.pi * k * pixels / n)
        return float(abs(np.sum(ours.conj() * spectrum)) / norm)

    return max(overlap(theirs), overlap(theirs.conj()))
