"""Finding the part of a picture that is worth showing."""

from typing import NamedTuple

import numpy as np

ABOVE_NOISE = 3.0
"""The standard deviations by which four neighbouring pixels must stand out, to be kept in view."""
FAINTEST = 0.1
"""The share of an object's highest amplitude down to which it is kept in view."""
MARGIN = 1.2
"""The width of a view over that of what it must hold."""
LEAST_WIDTH = 16
"""In pixels, so that a speck is seen with its surroundings."""
LEAST_ZOOM = 1.25
"""A lesser gain is not worth the loss of the frame."""


class View(NamedTuple):
    """The rows and columns to show, and by how much that enlarges the picture."""

    window: tuple[slice, slice]
    zoom: float

    @property
    def label(self) -> str:
        return f"zoom {self.zoom:.2g}" if self.zoom > 1 else ""


WHOLE = View((slice(None), slice(None)), 1.0)


def view_of(wanted: np.ndarray) -> View:
    """A square about the true pixels of `wanted`, `[y, x]`; or else the whole."""
    places = np.nonzero(wanted)
    if not places[0].size:
        return WHOLE
    width = max(LEAST_WIDTH, round(MARGIN * max(np.ptp(each) + 1 for each in places)))
    if (zoom := max(wanted.shape) / width) < LEAST_ZOOM:
        return WHOLE
    y, x = (
        max(0, min((each.min() + each.max() + 1 - width) // 2, length - width))
        for each, length in zip(places, wanted.shape, strict=True)
    )
    return View((slice(y, y + width), slice(x, x + width)), zoom)


def view_of_light(data: np.ndarray, model: np.ndarray, faintest: float) -> View:
    """A view of the light above `faintest` in both images, so that a wrong model hides no data."""
    known = np.nan_to_num(data)
    # The least of four neighbours has no hot pixel in it, and hardly any noise.
    shared = np.minimum(np.minimum(known[1:, 1:], known[:-1, 1:]), known[1:, :-1])
    shared = np.pad(np.minimum(shared, known[:-1, :-1]), (0, 1))
    return view_of((model > faintest) | (shared > max(faintest, ABOVE_NOISE * noise_of(data))))


def view_of_object(wave: np.ndarray) -> View:
    """A view of where a wave `[y, x]` departs from the clear beam."""
    departure = abs(wave - np.median(wave.real) - 1j * np.median(wave.imag))
    return view_of(departure > FAINTEST * departure.max())


def noise_of(image: np.ndarray) -> float:
    """The standard deviation of a typical pixel, from the steps between neighbours."""
    steps = abs(np.diff(image))
    steps = steps[steps > 0]  # Neither a gap nor the padding.
    return float(np.median(steps) / 0.954) if steps.size else 0.0
