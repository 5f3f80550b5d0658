"""The numbers that describe the instrument, and the combinations of them that a fit may change."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from distpr.wavefront.instrument.camera import Response

FLUX, BACKGROUND, SHIFT_Y, SHIFT_X, DEFOCUS = range(5)
DEFOCUS_SCALE, PIXEL_SCALE, BLUR, FILL = range(4)


@dataclass(frozen=True)
class Parameters:
    """Views of one array, in the solver's units.

    Attributes:
        modes, shades: the coefficients of the phase, and of the amplitude's relative change.
        planes: for each, the log of its flux, its background, its shifts and its added defocus.
        shared: the scale of the defocus, and then the camera's `Response`.
    """

    values: np.ndarray
    mode_count: int
    plane_count: int

    @property
    def modes(self) -> np.ndarray:
        return self.values[: self.mode_count]

    @property
    def shades(self) -> np.ndarray:
        return self.values[self.mode_count : -5 * self.plane_count - 4]

    @property
    def planes(self) -> np.ndarray:
        return self.values[-5 * self.plane_count - 4 : -4].reshape(-1, 5)

    @property
    def shared(self) -> np.ndarray:
        return self.values[-4:]

    @property
    def response(self) -> Response:
        return Response(*self.shared[PIXEL_SCALE:].tolist())

    def holding(self, values: np.ndarray) -> "Parameters":
        return Parameters(values, self.mode_count, self.plane_count)

    def copy(self) -> "Parameters":
        return self.holding(self.values.copy())

    def zeros(self) -> "Parameters":
        return self.holding(np.zeros(self.values.size))

    @cached_property
    def places(self) -> "Parameters":
        """Each parameter's index in `values`."""
        return self.holding(np.arange(self.values.size))


def free_directions(
    origin: Parameters, fitted: Collection[str], amplitude_is_free: bool, defocus: np.ndarray
) -> np.ndarray:
    """As columns, the allowed changes of all but the coefficients. `defocus` is each plane's.

    What the pupil could mimic is pinned: the mean shift, the mean defocus, and if its amplitude is
    free the mean flux. So is the part of the planes' defocus that a fitted scale explains.
    """
    places, ones = origin.places, np.ones(origin.plane_count)
    groups = [
        ("flux", places.planes[:, FLUX], [ones] * amplitude_is_free),
        ("background", places.planes[:, BACKGROUND], []),
        ("shift", places.planes[:, SHIFT_Y], [ones]),
        ("shift", places.planes[:, SHIFT_X], [ones]),
        ("defocus", places.planes[:, DEFOCUS], [ones, defocus * ("defocus_scale" in fitted)]),
        *(
            (name, places.shared[[place]], [])
            for place, name in enumerate(("defocus_scale", "pixel", "blur", "fill"))
        ),
    ]
    columns = [np.zeros((origin.values.size, 0))]
    for name, where, pinned in groups:
        if name in fitted:
            held = np.reshape(pinned, (len(pinned), where.size))
            values, vectors = np.linalg.eigh(held.T @ held)
            free = vectors[:, values <= 1e-9 * values.max()] if pinned else np.eye(where.size)
            columns.append(np.zeros((origin.values.size, free.shape[1])))
            columns[-1][where] = free
    return np.hstack(columns)
