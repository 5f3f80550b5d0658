"""What `auto` tries for one source: what the pupil and the planes may be like, and where to start.

A new candidate is one more entry in `proposals`, or in `challengers`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpr.contest.rounds import Entry
from distpr.wavefront.automatic.selection import PLANES_OWN
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.parts import LEAST_PIXEL_WISE
from distpr.wavefront.chain.stages.pupil import PupilStage
from distpr.wavefront.chain.start import (
    DEFOCUS,
    PRIMARY_SPHERICAL,
    SECONDARY_SPHERICAL,
    other_modes,
    pointing,
    values_from_stamps,
    with_phase,
    zernikes,
    zernikes_above,
)

FREER = 2.0
"""The handicap of a candidate with more freedom than the optics state. Where the model lacks
something, any freedom soaks up a part of that. So it must halve what is left unexplained."""
RANDOM_STARTS = 10
RANDOM_RMS = (0.7, 1.4)
"""The sizes of the random starts, in radians RMS, which are used in turn."""
CHARGES = 1, -1
"""Of the vortices that start at the pupil's middle. No descent can wind a phase about an
obscuration, nor bring a vortex in from the rim without first darkening the image."""


class Guess(NamedTuple):
    """A candidate's start, or where its fit has ended.

    Attributes:
        values, remainder: as in an `Estimate`. A pixel-wise candidate starts with zeros.
        free: a mask of the unknowns that it fits.
        handicap: the factor on its misfit beyond the noise when it is scored.
        began_flat: whether it took the modes' way from a start without aberration.
        misfit: the share of the light that it misses.
        errors, transforms: the history and the cost of its fit.
        charge: the turns of the vortex with which a pixel-wise candidate starts.
    """

    values: np.ndarray
    free: np.ndarray
    handicap: float = 1.0
    remainder: np.ndarray | None = None
    began_flat: bool = True
    misfit: float = np.inf
    errors: list[float] = []  # noqa: RUF012 (it is never altered)
    transforms: int = 0
    charge: int = 0

    @property
    def estimate(self) -> Estimate:
        return Estimate(self.values, self.remainder)


def flat_starts(fitter: Fitter, draft: Chain, free: np.ndarray) -> list[np.ndarray]:
    """Return values without aberration, as the stamps show them, the best first.

    The focus lies as stated, or in the sharpest plane, which an aberration can move too.
    """
    instrument, stage = fitter.instrument, draft.pupil
    low = free & ~zernikes_above(instrument, SECONDARY_SPHERICAL)
    first = values_from_stamps(instrument, fitter.stamps, free)
    pointed = with_phase(instrument, stage, first, pointing(instrument, stage), low)
    focus = instrument.framing.focus_offset * instrument.optics.sag(np.minimum(stage.grid.rho, 1))
    if not focus.any():
        return [pointed]
    flats = with_phase(instrument, stage, pointed, focus, low), pointed
    return sorted(flats, key=lambda each: draft.misfit(Estimate(each), free).value)


def proposals(fitter: Fitter, draft: Chain, free: np.ndarray) -> Iterator[Entry[Guess]]:
    """Yield what the pupil and the planes may be like, the plainest first, each from a flat start.

    `free` masks all that any fit frees. What the keys settle is not proposed.
    """
    instrument, settings, named = fitter.instrument, fitter.settings, fitter.parameters.named
    keys, flat = instrument.optics.keys, flat_starts(fitter, draft, free)[0]
    yield Entry("a smooth pupil", Guess(flat, free))
    if (other_modes(instrument) & ~free).any():
        are_stated = keys.segments is not None or keys.modes is not None
        guess = Guess(flat, free | other_modes(instrument), 1.0 if are_stated else FREER)
        yield Entry("segments or the given modes", guess)
    if settings.fit is None and instrument.framing.source_count == 1:
        freer, lit = free, None
        for name, blocks in PLANES_OWN.items():
            if (named(*blocks) & ~freer).any():
                freer = freer | named(*blocks)
                # Only the light starts as each stamp shows it: a centroid is pulled by aberrations.
                lit = flat_starts(fitter, draft, freer)[0] if lit is None else lit
                yield Entry(name, Guess(lit, freer, FREER))


def challengers(fitter: Fitter, draft: Chain, like: Guess, seed: int) -> list[Entry[Guess]]:
    """Return what challenges the best proposal, with its freedom: the dearer, the later."""
    entries = list(_random_starts(fitter, draft, like, seed))
    names = fitter.instrument.optics.keys.basis_for(fitter.settings)
    if {"auto", "pixels"} & set(names) and len(draft.numbers) >= LEAST_PIXEL_WISE:
        flat, zeros = flat_starts(fitter, draft, like.free)[0], np.zeros((0, 0), complex)
        guess = Guess(flat, like.free, FREER, zeros, began_flat=False)
        entries[1:1] = [Entry("a pixel-wise phase", guess)]
        # A vortex parts one image in two, and so would mimic spots that may be two sources.
        charges = () if fitter.instrument.framing.is_joined else CHARGES
        entries[4:4] = [
            Entry(f"a vortex of charge {each}", guess._replace(charge=each)) for each in charges
        ]
    return entries


def _random_starts(fitter: Fitter, draft: Chain, like: Guess, seed: int) -> Iterator[Entry[Guess]]:
    """Yield starts with random low modes, and with the freedom of another candidate."""
    instrument, flats = fitter.instrument, flat_starts(fitter, draft, like.free)
    varied = zernikes(instrument, DEFOCUS, PRIMARY_SPHERICAL) | other_modes(instrument)
    varied &= like.free
    generator = np.random.default_rng(seed)
    for number in range(RANDOM_STARTS):
        amounts = generator.standard_normal(varied.size) * varied
        phase = draft.pupil.aberration(fitter.parameters.input("modes", amounts))
        scale = RANDOM_RMS[number % len(RANDOM_RMS)] / (rms(draft.pupil, phase) or np.inf)
        values = flats[number % len(flats)] + amounts * scale
        guess = Guess(values, like.free, like.handicap, began_flat=False)
        yield Entry(f"random start {number + 1}", guess)


def rms(stage: PupilStage, phase: np.ndarray) -> float:
    """Return the RMS of a phase `[y, x]` over the open pupil, less its best plane, in radians."""
    grid = stage.grid
    y, x = np.nonzero(grid.aperture > 0.5 * grid.aperture.max())
    design = np.column_stack([np.ones(y.size), grid.y[y], grid.x[x]])
    return float(np.std(phase[y, x] - design @ np.linalg.lstsq(design, phase[y, x])[0]))
