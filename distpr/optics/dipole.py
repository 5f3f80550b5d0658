"""The light of a freely turning dipole, from its sample through the coverslip to the pupil."""

import numpy as np


def depth_phase(sine: np.ndarray, sample_index: float) -> np.ndarray:
    """Return the phase, in radians, that each vacuum wavelength of depth adds, less that on axis.

    `sine` is `NA rho`. Beyond the critical angle the phase is complex: that light decays.
    """
    return 2 * np.pi * (np.sqrt(sample_index**2 - sine**2 + 0j) - sample_index)


def dipole_fields(
    y: np.ndarray, x: np.ndarray, sample_index: float, immersion_index: float
) -> np.ndarray:
    """Return `[5, ...]` complex pupil fields whose images add, at the sines `(y, x) = NA rho`.

    Three dipoles in two polarisations make six, of which two are equal and so count as one.
    On the axis their intensities sum to 1.
    """
    sine, angle = np.hypot(y, x), np.arctan2(y, x)
    cos, sin = np.cos(angle), np.sin(angle)
    # The cosines of a ray's angle to the axis, in each medium.
    in_sample = np.sqrt(1 - (sine / sample_index) ** 2 + 0j)
    in_immersion = np.sqrt(np.maximum(1 - (sine / immersion_index) ** 2, 1e-12))
    common = np.sqrt(in_immersion / 2) * (sample_index + immersion_index)
    # Fresnel's transmission of p and of s polarisation, scaled for the pupil.
    radial = common / (sample_index * in_immersion + immersion_index * in_sample)
    azimuthal = common / (sample_index * in_sample + immersion_index * in_immersion)
    lateral, axial = radial * in_sample, -radial * sine / sample_index
    return np.array(
        [
            lateral * cos**2 + azimuthal * sin**2,
            lateral * sin**2 + azimuthal * cos**2,
            np.sqrt(2) * (lateral - azimuthal) * cos * sin,
            axial * cos,
            axial * sin,
        ]
    )
