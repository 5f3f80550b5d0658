"""Whether two small objects are the same in their detail."""

import numpy as np

from distpr.diffraction.search.reduction import SHELLS, SmallPattern, frequencies

FLATTENING = 0.75
"""How far a spectrum is flattened before objects are compared, from 0 (not at all). A sharp
object's intensity falls as the frequency to the power of its axes plus one. This undoes enough of
that for each octave to count a little more than the one below."""


def detail_likeness(first: np.ndarray, second: np.ndarray, pattern: SmallPattern) -> float:
    """Return the correlation of two fields, from 0 to 1, at the best shift and twin.

    Faint frequencies are raised, since plain correlation is ruled by the central speckle, in which
    all blobs are alike.
    """
    return float(likeness_by_shell(first, second, pattern)[-1])


def likeness_by_shell(first: np.ndarray, second: np.ndarray, pattern: SmallPattern) -> np.ndarray:
    """Return the `detail_likeness` of the frequencies up to each of the pattern's shells."""
    from scipy import fft
    from skimage.registration import phase_cross_correlation

    weight = pattern.envelope ** (-FLATTENING / (len(pattern.shape) + 1))
    ours, theirs = (weight * fft.fftn(each) for each in (first, second))
    norms = np.sqrt(np.prod([pattern.shell_sums(abs(f) ** 2).cumsum() for f in (ours, theirs)], 0))
    if not norms[-1] > 0:
        return np.zeros(SHELLS)

    def overlap(spectrum: np.ndarray) -> np.ndarray:
        """Return the correlations with a spectrum, at the best shift to a tenth of a pixel."""
        shift, *_ = phase_cross_correlation(
            ours, spectrum, space="fourier", upsample_factor=10, normalization=None
        )
        for k, n, pixels in zip(frequencies(pattern.shape), pattern.shape, shift, strict=True):
            spectrum = spectrum * np.exp(-2j * np.pi * k * pixels / n)
        cross = ours.conj() * spectrum
        sums = (pattern.shell_sums(each).cumsum() for each in (cross.real, cross.imag))
        return np.hypot(*sums) / np.maximum(norms, 1e-300)

    return max(overlap(theirs), overlap(theirs.conj()), key=lambda each: each[-1])
