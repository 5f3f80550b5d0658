"""Whether two small objects are the same in their detail."""

import numpy as np

from distpr.diffraction.search.reduction import SmallPattern, frequencies

RAISING = 0.75
"""A sharp object's intensity falls as the frequency to the power of its axes plus one. This undoes
enough of that for each octave to count a little more than the one below."""


def detail_likeness(first: np.ndarray, second: np.ndarray, pattern: SmallPattern) -> float:
    """The correlation of the fields at the best shift and twin, with faint frequencies raised.

    Plain correlation is ruled by the central speckle, in which all blobs are alike.
    """
    from scipy import fft
    from skimage.registration import phase_cross_correlation

    weight = pattern.envelope ** (-RAISING / (len(pattern.shape) + 1))
    ours, theirs = (weight * fft.fftn(each) for each in (first, second))
    norm = np.sqrt(np.sum(abs(ours) ** 2) * np.sum(abs(theirs) ** 2))
    if not norm > 0:
        return 0.0

    def overlap(guise: np.ndarray) -> float:
        shift, *_ = phase_cross_correlation(
            ours, guise, space="fourier", upsample_factor=10, normalization=None
        )
        for k, n, pixels in zip(frequencies(pattern.shape), pattern.shape, shift, strict=True):
            guise = guise * np.exp(-2j * np.pi * k * pixels / n)
        return float(abs(np.sum(ours.conj() * guise)) / norm)

    return max(overlap(theirs), overlap(theirs.conj()))
