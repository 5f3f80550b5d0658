"""Pointwise measures of how far a field lies from measured intensities."""

from distpr.misfits import amplitude, amplitude_sqrt, intensity, poisson
from distpr.misfits.misfit import Misfit

MISFITS: dict[str, Misfit] = {
    "amplitude": amplitude.MISFIT,
    "amplitude-sqrt": amplitude_sqrt.MISFIT,
    "poisson": poisson.MISFIT,
    "intensity": intensity.MISFIT,
}
