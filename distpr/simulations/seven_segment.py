"""The segmented telescope of Luke, Burke and Lyon, section 7.

The paper gives neither the phase nor the defocus, so those here are our own.
"""

import numpy as np

from distpr.optics.apertures import hexagon_centres, hexagonal_segments, honeycomb_pitch
from distpr.optics.zernike import zernike
from distpr.simulations.wavefront import WavefrontScene

GAP = 0.025
"""The gap between segments, in pupil radii."""

# Each segment's piston, and its tilts along y and x as the rise from its centre to its edge.
SEGMENT_WAVES = np.array(
    [
        [0.00, 0.04, -0.06],
        [0.14, -0.08, 0.03],
        [-0.12, 0.05, 0.09],
        [0.09, 0.10, -0.02],
        [-0.16, -0.03, -0.07],
        [0.06, -0.09, 0.06],
        [-0.05, 0.07, 0.08],
    ]
)
ZERNIKE_WAVES = {6: 0.04, 7: -0.03, 11: 0.02}
"""The aberration across all segments, in waves RMS by Noll's index."""


def pupil(y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where the pupil is open, and its phase in radians. `y` and `x` are 1 at the rim."""
    labels, pitch = hexagonal_segments(y, x, 1, GAP), honeycomb_pitch(1)
    piston, tilt_y, tilt_x = SEGMENT_WAVES.T[:, labels - 1]
    centre_y, centre_x = pitch * hexagon_centres(1).T[:, labels - 1]
    waves = piston + (tilt_y * (y - centre_y) + tilt_x * (x - centre_x)) / (pitch / 2)
    waves += sum(amount * zernike(j, y, x) for j, amount in ZERNIKE_WAVES.items())
    return labels > 0, 2 * np.pi * waves


SEVEN_SEGMENT = WavefrontScene(
    "seven hexagonal segments with phase jumps; one focused and two defocused images",
    size=512,
    defocus=(0.0, -2.0, 2.0),
    pupil=pupil,
)
