"""From fields in the image to their light. Colours and polarisations add as intensities."""

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.compiled import kernel
from distpr.precision import Precision


@kernel("{complex}[:, ::1], {complex}[:, ::1], {real}, {real}[:, ::1]")
def add_overlaps(fields: np.ndarray, others: np.ndarray, weight: float, out: np.ndarray) -> None:
    """Add `weight Re(conj(field) other)`, summed over polarisations, to the rows of `out`.

    A row is one image in one polarisation. `others` may repeat the fields' rows several times.
    """
    polarisations = len(others) // len(out)
    for row in range(len(others)):
        field, other, target = fields[row % len(fields)], others[row], out[row // polarisations]
        for i in range(target.size):
            target[i] += weight * (field[i].real * other[i].real + field[i].imag * other[i].imag)


class LightStage:
    """The stage from fields `[image, polarisation, y, x]` to their intensity `[image, y, x]`."""

    def __init__(self, precision: Precision, comm: Communicator) -> None:
        self._real, self._add_overlaps = precision.real.type, add_overlaps.load(comm, precision)

    def forward(self, fields: np.ndarray, weight: float, light: np.ndarray) -> None:
        """Add one colour's intensity to `light`, with that colour's weight in the spectrum."""
        self.tangent(fields, fields, weight / 2, light)

    def tangent(
        self, fields: np.ndarray, changes: np.ndarray, weight: float, light: np.ndarray
    ) -> None:
        """Add the light's change as the fields change. Both may have one more axis in front."""
        if size := light.shape[-2] * light.shape[-1]:
            fields, changes = (np.ascontiguousarray(a).reshape(-1, size) for a in (fields, changes))
            self._add_overlaps(fields, changes, self._real(2 * weight), light.reshape(-1, size))

    def adjoint(self, fields: np.ndarray, weight: float, by_light: np.ndarray) -> np.ndarray:
        """From a gradient by the light, return that by one colour's fields."""
        return fields * (self._real(2 * weight) * by_light[:, None])
