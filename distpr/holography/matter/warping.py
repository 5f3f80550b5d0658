"""How much more firmly than the CTF says the images of a strong object hold its slow changes.

A slow change of the phase bends the rays, and so displaces the fringes that are there already. A
descent that ignored this would take long steps in those changes, to warp its fringes onto the
images' instead of mending them.
"""

import numpy as np

from distpr.holography.matter.transfer import lags
from distpr.holography.planes import Planes

STEPS = 1, 2, 4, 8, 16, 32
"""In pixels: the displacements over which the images' change is measured."""
RUN = 16
"""The pixels along a line over which that change is averaged, to tell where the fringes are."""
SAMPLED_LINES = 256
"""About the most lines of an image that are read."""
PEAK_OVER_MEAN = 4.0
"""The squared change at the steepest flanks of the fringes, over its mean among them."""
MOST_CROWDING = 64.0
"""The most by which the fringes' own change is taken to exceed the frame's mean."""


class Warping:
    """The curvature that displaced fringes add to the planes' mean misfit. Making it is collective.

    It is that where the fringes are, and not the frame's mean, since a step must be safe there.
    """

    def __init__(self, planes: Planes) -> None:
        self._planes, lines = planes, planes.pipeline.pixels
        sums = np.zeros((2, len(planes.images), len(STEPS), len(lines.mine)))
        stride = 1 + lines.length // SAMPLED_LINES
        (chosen,) = np.nonzero(np.array(lines.mine, int) % stride == 0)
        for plane, image in enumerate(planes.images):
            values, weights = image.data.amplitudes[chosen], image.data.weights
            is_used = weights[chosen % max(len(weights), 1)] > 0
            for number, step in enumerate(STEPS):
                change = values[:, step:] - values[:, :-step]
                change *= is_used[:, step:] & is_used[:, :-step]
                runs = change.shape[1] // RUN
                local = np.square(change[:, : runs * RUN]).reshape(len(chosen), runs, RUN).mean(2)
                # Neighbouring runs share their fringes, but not their noise.
                terms = local[:, 1:] + local[:, :-1], 2 * local[:, 1:] * local[:, :-1]
                sums[:, plane, number, chosen] = np.sum(terms, axis=2) / (2 * max(runs - 1, 1))
        means, products = lines.total(sums) / len(range(0, lines.length, stride))
        # Noise adds the same at all steps, and over the first the light's part grows as a square.
        of_light = np.maximum(means - means[:, :1] + (means[:, 1:2] - means[:, :1]) / 3, 0)
        crowding = 1 + (products - means**2).sum() / (np.square(of_light).sum() + 1e-30)
        factor = PEAK_OVER_MEAN * np.clip(crowding, 1, MOST_CROWDING)
        self._changes = factor * np.maximum.accumulate(of_light, axis=1)

    def __call__(self, y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Return the curvature at some frequencies."""
        squared_moves = lags(self._planes, y, x) ** 2 / (np.pi**2 * (y * y + x * x) + 1e-30)
        pairs = zip(squared_moves, self._changes, strict=True)
        return np.mean([np.interp(m, np.square([0, *STEPS]), [0, *own]) for m, own in pairs], 0)
