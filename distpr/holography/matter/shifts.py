"""How far holograms at several distances are displaced against each other.

Their fringes differ, so they cannot simply be correlated. But a weak object's spectrum appears in
each, times a transfer function that is known, and whose sign can be taken out.
"""

import numpy as np
from scipy import fft, optimize

from distpr.holography.window import Window


def find_shifts(window: Window, absorption: float) -> np.ndarray:
    """Return what to add to each plane's shift `[plane, 2]`, in the window's samples.

    The plane nearest the object stays. The others follow in turn, each against all before it.
    """
    images, shape = np.nan_to_num(window.images, nan=1.0), window.images.shape[1:]
    taper = np.outer(*(np.hanning(each + 2)[1:-1] ** 0.5 for each in shape))
    y, x = fft.fftfreq(shape[0])[:, None], fft.fftfreq(shape[1])
    rate = window.medium.free_space().phase_rate(y, x)
    shifts, known = np.zeros((len(images), 2)), np.zeros(shape, complex)
    for plane in np.argsort(abs(window.places[:, 0]), kind="stable"):
        (distance, *stated), image = window.places[plane], images[plane]
        response = absorption * np.cos(distance * rate) - np.sin(distance * rate)
        spectrum = fft.fft2((image - image.mean()) * taper) * response * _ramp(stated, y, x)
        if known.any():
            shifts[plane] = _peak(spectrum * known.conj(), y, x)
        known += spectrum * _ramp(shifts[plane], y, x)
    return shifts


def _ramp(shift: np.ndarray | list[float], y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the factor on an image's spectrum that undoes a shift `[y, x]`."""
    return np.exp(2j * np.pi * shift[0] * y) * np.exp(2j * np.pi * shift[1] * x)


def _peak(product: np.ndarray, y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return the shift `[y, x]` at which the correlation with this spectrum is highest."""
    correlation, shape = fft.ifft2(product).real, np.array(product.shape)
    rough = (
        np.unravel_index(correlation.argmax(), product.shape) + shape // 2
    ) % shape - shape // 2
    product = product / (correlation.max() * correlation.size + 1e-300)

    def lack(shift: np.ndarray) -> tuple[float, np.ndarray]:
        terms = product * _ramp(shift, y, x)
        return -terms.real.sum(), 2 * np.pi * np.array([(terms.imag * f).sum() for f in (y, x)])

    bounds = [(each - 1, each + 1) for each in rough]
    return optimize.minimize(lack, rough, jac=True, bounds=bounds, tol=1e-12).x
