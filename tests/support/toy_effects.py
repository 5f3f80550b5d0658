"""Effects that distpr lacks, each written as a newcomer would."""

from contextlib import contextmanager

import numpy as np

from distpr.wavefront.chain.effects import EFFECTS
from distpr.wavefront.chain.effects.effect import ImageEffect, PupilEffect, Screen, Unknowns


class Ghost(ImageEffect):
    """A faint copy of the light, six pixels along x."""

    unknowns = (Unknowns("ghost", lower=0, upper=1, unit="of the light"),)
    acts_on, fit_name, candidate = "light", "ghost", "usual"

    def forward(self, images, values):
        return self.carry(images, values, images)

    def carry(self, images, values, changes):
        return changes + values[..., None] * np.roll(changes, 6, -1)

    def tangent(self, images, values, which):
        return np.roll(images, 6, -1)

    def adjoint(self, images, values, by_output):
        by_value = (by_output * np.roll(images, 6, -1)).sum(axis=(1, 2))
        return by_output + values[..., None] * np.roll(by_output, -6, -1), by_value[:, None]


class Nonlinearity(ImageEffect):
    """A detector that reads `c + value * c^2` for `c` counts."""

    unknowns = (Unknowns("nonlinearity", unit="per count", power_of_counts=-1),)
    acts_on, fit_name, candidate = "counts", "nonlinearity", "usual"

    def forward(self, images, values):
        return images + values[..., None] * images**2

    def carry(self, images, values, changes):
        return changes * (1 + 2 * values[..., None] * images)

    def tangent(self, images, values, which):
        return images**2

    def adjoint(self, images, values, by_output):
        by_value = (by_output * images**2).sum(axis=(1, 2))
        return self.carry(images, values, by_output), by_value[:, None]


class Ripple(PupilEffect):
    """Stripes in the pupil's amplitude and in its phase."""

    unknowns = (Unknowns("ripple", 2, prior=1.0),)
    fit_name = "ripple"

    def __init__(self, optics, grid):
        super().__init__(optics, grid)
        self.stripes = np.broadcast_to(np.cos(9 * grid.x), grid.shape)

    def forward(self, values):
        return Screen(1 + values[0] * self.stripes, values[1] * self.stripes)

    def tangent(self, values, screen, which):
        return Screen(self.stripes * (which == 0), self.stripes * (which == 1))

    def adjoint(self, values, screen, by_screen):
        return np.array([np.vdot(each, self.stripes) for each in by_screen])


@contextmanager
def listed(*effects):
    """Within this, the chain has these effects."""
    before, EFFECTS[:] = list(EFFECTS), effects
    try:
        yield
    finally:
        EFFECTS[:] = before
