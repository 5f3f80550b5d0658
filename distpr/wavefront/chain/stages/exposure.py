"""From an image of unit flux to what the camera reads: its flux, a background, and the effects.

light -> effects -> flux --+--> effects on the counts
background -> effects -----+
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from distpr.precision import Precision
from distpr.wavefront.chain.effects import image_effects
from distpr.wavefront.chain.effects.effect import ImageEffect

FLUX, BACKGROUND = 0, 1
"""The places, among an image's inputs, of the logarithm of its flux and of its background."""


class Exposed(NamedTuple):
    """A pass forward. The model is `signal + background`, and all images are `[image, y, x]`.

    Attributes:
        light: the source's, with its flux, before the effects on the counts.
        arrivals: for each effect, the images that came to it.
    """

    signal: np.ndarray
    background: np.ndarray
    inputs: np.ndarray
    light: np.ndarray
    arrivals: dict[ImageEffect, np.ndarray]


class ExposureStage:
    """The stage that scales each image by its flux, lays a background under it, and runs effects.

    Inputs are `[image, input]`, in the order of `input_sizes`, and images `[image, y, x]`.
    """

    def __init__(self, effects: Sequence[ImageEffect], precision: Precision) -> None:
        self._real, self._places, first = precision.real, {}, BACKGROUND + 1
        for effect in effects:
            size = sum(each.size for each in effect.unknowns)
            self._places[effect], first = slice(first, first + size), first + size
        self._light, self._background, self._counts = (
            [each for each in effects if each.acts_on == place]
            for place in ("light", "background", "counts")
        )

    @staticmethod
    def input_sizes() -> dict[str, int]:
        """Return the length of each block of an image's inputs."""
        declared = {each.name: each.size for effect in image_effects() for each in effect.unknowns}
        return {"flux": 1, "background": 1} | declared

    def _flux(self, inputs: np.ndarray) -> np.ndarray:
        """Return each image's flux, `[image, 1, 1]`."""
        return np.exp(inputs[:, FLUX, None, None]).astype(self._real)

    def forward(self, pixels: np.ndarray, inputs: np.ndarray) -> Exposed:
        """Return the model for the camera's pixels."""
        arrivals: dict[ImageEffect, np.ndarray] = {}
        light = self._run(self._light, pixels, inputs, arrivals) * self._flux(inputs)
        level = np.full(pixels.shape, inputs[:, BACKGROUND, None, None], self._real)
        signal, background = light, self._run(self._background, level, inputs, arrivals)
        if self._counts:
            counts = self._run(self._counts, light + background, inputs, arrivals)
            if any(inputs[:, self._places[each]].any() for each in self._counts):
                background = self._run(self._counts, background, inputs, {})
                signal = counts - background
        return Exposed(signal, background, inputs, light, arrivals)

    def adjoint(
        self, exposed: Exposed, by_model: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """From a gradient by the model, return those by the pixels and by the `wanted` inputs."""
        by_inputs = np.zeros(exposed.inputs.shape)

        def back(effects: list[ImageEffect], by_images: np.ndarray) -> np.ndarray:
            for effect in reversed(effects):
                own = self._places[effect]
                if (values := exposed.inputs[:, own]).any() or wanted[own].any():
                    arrived = exposed.arrivals[effect]
                    by_images, by_inputs[:, own] = effect.adjoint(arrived, values, by_images)
            return by_images.astype(self._real, copy=False)

        by_sum = back(self._counts, by_model)
        flat = by_sum.reshape(len(by_sum), -1)
        by_inputs[:, FLUX] = np.vecdot(flat, exposed.light.reshape(flat.shape))
        by_inputs[:, BACKGROUND] = back(self._background, by_sum).sum(axis=(1, 2))
        return back(self._light, by_sum * self._flux(exposed.inputs)), by_inputs

    def carry(self, exposed: Exposed, changes: np.ndarray) -> np.ndarray:
        """Return the model's changes for those of the camera's pixels, `[..., image, y, x]`."""
        changes = self._flux(exposed.inputs) * self._carry(self._light, exposed, changes)
        return self._carry(self._counts, exposed, changes)

    def tangent(self, exposed: Exposed, which: int) -> np.ndarray:
        """Return the derivative of the model by one of each image's inputs."""
        if which == FLUX:
            return self._carry(self._counts, exposed, exposed.light)
        later = self._background + self._counts
        if which == BACKGROUND:
            return self._carry(later, exposed, np.ones_like(exposed.light))
        effect, own = next(each for each in self._places.items() if which < each[1].stop)
        change = effect.tangent(exposed.arrivals[effect], exposed.inputs[:, own], which - own.start)
        if effect in later:
            return self._carry(later[later.index(effect) + 1 :], exposed, change)
        change = self._carry(self._light[self._light.index(effect) + 1 :], exposed, change)
        return self._carry(self._counts, exposed, self._flux(exposed.inputs) * change)

    def _run(
        self,
        effects: list[ImageEffect],
        images: np.ndarray,
        inputs: np.ndarray,
        arrivals: dict[ImageEffect, np.ndarray],
    ) -> np.ndarray:
        """Return the images after these effects, and note in `arrivals` what came to each."""
        for effect in effects:
            arrivals[effect] = images
            if (values := inputs[:, self._places[effect]]).any():
                images = effect.forward(images, values).astype(self._real, copy=False)
        return images

    def _carry(
        self, effects: list[ImageEffect], exposed: Exposed, changes: np.ndarray
    ) -> np.ndarray:
        """Return changes of the images after these effects, for changes before them."""
        for effect in effects:
            if (values := exposed.inputs[:, self._places[effect]]).any():
                changes = effect.carry(exposed.arrivals[effect], values, changes)
        return changes
