"""Pointwise measures of how far a field lies from measured intensities."""

from distpr.misfits import amplitude
from distpr.misfits.misfit import Misfit

MISFITS: dict[str, Misfit] = {
    "amplitude": amplitude.MISFIT,
}
