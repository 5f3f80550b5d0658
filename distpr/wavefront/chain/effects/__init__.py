"""The optional effects of an instrument, a file each. `effect.py` says how to write one."""

from distpr.wavefront.chain.effects import amplitude, apodisation, sky
from distpr.wavefront.chain.effects.effect import Effect, ImageEffect, PupilEffect

EFFECTS: list[type[Effect]] = [
    apodisation.Apodisation,
    amplitude.FreeAmplitude,
    sky.UnevenSky,
]
"""Effects that act on the same images do so in this order."""


def pupil_effects() -> list[type[PupilEffect]]:
    """Return the effects on the pupil's maps."""
    return [each for each in EFFECTS if issubclass(each, PupilEffect)]


def image_effects() -> list[type[ImageEffect]]:
    """Return the effects on the images."""
    return [each for each in EFFECTS if issubclass(each, ImageEffect)]
