"""Where a fit begins, and which of its unknowns are free."""

import numpy as np

from distpr.detector.stamps import Stamp
from distpr.schema.settings import Settings
from distpr.wavefront.chain.declared import fitted_blocks
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.stages.pupil import PupilStage

TILTS, DEFOCUS, PRIMARY_SPHERICAL, SECONDARY_SPHERICAL = (2, 3), 4, 11, 22
"""Noll indices. Each spherical aberration closes a set of modes that is natural to fit together."""
RANDOM_PHASE = 0.5
"""The RMS, in radians, of a random start in a modal basis."""


def zernikes(instrument: Instrument, first: int, last: int) -> np.ndarray:
    """Return a mask of the unknowns for the Noll indices `first` to `last`, both included.

    Each mode must be an unknown of its own.
    """
    mask, last = instrument.parameters.named(), min(last, instrument.basis.last_zernike)
    mask[instrument.parameters.places["modes"][max(first, 2) - 2 : max(last - 1, 0)]] = True
    return mask


def zernikes_above(instrument: Instrument, last: int) -> np.ndarray:
    """Return a mask of the unknowns for all Noll indices above `last`."""
    return zernikes(instrument, last + 1, instrument.basis.last_zernike)


def other_modes(instrument: Instrument) -> np.ndarray:
    """Return a mask of the unknowns for the segments and the user's own modes."""
    return instrument.parameters.named("modes") & ~zernikes_above(instrument, 1)


def requested_unknowns(instrument: Instrument, settings: Settings) -> np.ndarray:
    """Return a mask of the unknowns that `solver.fit` lists."""
    fitted, blocks = settings.fit or (), fitted_blocks()
    mask = instrument.parameters.named(*(block for name in fitted for block in blocks[name]))
    return (
        mask & ~instrument.parameters.named("defocus trend") if "defocus_scale" in fitted else mask
    )


def values_from_stamps(instrument: Instrument, stamps: list[Stamp], free: np.ndarray) -> np.ndarray:
    """Return the defaults, with the free fluxes, backgrounds and shifts as the stamps show them."""
    parameters, framing = instrument.parameters, instrument.framing
    values, rims = parameters.default.copy(), np.array([_rim_level(each) for each in stamps])
    own = [framing.sources == source for source in range(framing.source_count)]
    # Light may reach the rim in some planes, so the darker ones say more of the background.
    levels = np.array([np.quantile(rims[each], 0.25) for each in own])[framing.sources]
    if (free & parameters.named("plane background")).any() and framing.radii.any():
        levels = (levels + rims) / 2
    values = parameters.fitting("background", levels, values, free & ~parameters.named("haze"))
    levels = parameters.input("background", values)
    light = [
        ((s.intensity - level) * (s.used_weights > 0)).sum()
        for s, level in zip(stamps, levels, strict=True)
    ]
    least = 1e-3 * max(np.max(light), 1)  # A dark stamp's flux needs a logarithm too.
    fluxes = np.maximum(light, least)
    if not (free & parameters.named("plane flux")).any():
        # Defocus throws light out of a stamp, so the brighter ones say more of the flux.
        fluxes = np.array([np.quantile(fluxes[each], 0.75) for each in own])[framing.sources]
    values = parameters.fitting("flux", np.log(fluxes), values, free)
    places = framing.places - [cut.middle for cut in framing.cuts]
    for name, wanted in zip(("shift_y", "shift_x"), places.T, strict=True):
        values = parameters.fitting(name, wanted, values, free)
    return values


def _rim_level(stamp: Stamp) -> float:
    """Estimate a stamp's background from its outer two pixels, a little below their median."""
    rim = np.ones(stamp.intensity.shape, bool)
    rim[2:-2, 2:-2] = False
    values = stamp.intensity[rim & (stamp.weights > 0)]
    return float(np.quantile(values, 0.4)) if values.size else 0.0


def pointing(instrument: Instrument, stage: PupilStage) -> np.ndarray:
    """Return the tilt `[y, x]`, in radians, that puts a lone source where it seems to lie."""
    framing, grid = instrument.framing, stage.grid
    offset = (framing.places - framing.anchors).mean(axis=0) * (framing.source_count == 1)
    y, x = 2 * np.pi * offset * instrument.optics.cycles
    return y * grid.y[:, None] + x * grid.x


def with_phase(
    instrument: Instrument,
    stage: PupilStage,
    values: np.ndarray,
    phase: np.ndarray,
    free: np.ndarray,
) -> np.ndarray:
    """Return the values plus as much of a phase `[y, x]` as the free modes take, piston aside."""
    parameters, weights = instrument.parameters, np.square(stage.grid.aperture)
    (columns,) = np.nonzero(free & parameters.named("modes"))
    effects = parameters.design[parameters.layout.places["modes"]][:, columns].toarray()

    def products(values: np.ndarray) -> np.ndarray:
        centred = values - np.vdot(values, weights) / weights.sum()
        return stage.mode_products(centred * weights) @ effects

    changed = values.copy()
    if columns.size and phase.any():
        gram = np.array([products(stage.aberration(each)) for each in effects.T])
        changed[columns] += np.linalg.lstsq(gram, products(phase), rcond=1e-9)[0]
    return changed
