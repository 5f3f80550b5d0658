"""A fit whose unknowns the keys and `solver.fit` name: the free ones, their scales, a start."""

import numpy as np

from distpr.fitting.starts import random_phases
from distpr.fitting.verdict import EXACT
from distpr.wavefront.bare.fused import FusedWavefront
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.rendering import Polar, Renderer
from distpr.wavefront.chain.start import (
    RANDOM_PHASE,
    pointing,
    requested_unknowns,
    values_from_stamps,
    with_phase,
)


def named_freedom(fitter: Fitter) -> np.ndarray:
    """Return a mask of the unknowns that a named method fits.

    A fitted blur cannot be told from the pixels' fill, which is then taken to be 1.
    """
    keys, named, settings = fitter.instrument.optics.keys, fitter.parameters.named, fitter.settings
    free = named("modes", "flux") | requested_unknowns(fitter.instrument, settings)
    if keys.amplitude == "free" and "pixels" not in keys.basis_for(settings):
        free |= named("amplitude")
    if keys.is_physical and keys.fill is None and not (free & named("blur", "seeing")).any():
        free |= named("fill")
    return free


def named_scales(fitter: Fitter) -> tuple[np.ndarray, np.ndarray]:
    """Return the `scales` and the `pixel_scales` for `Coordinates`.

    An unknown's scale is the root of the misfit's curvature by it, at a flat start. A pixel's is
    the inverse of that root.
    """
    instrument, free = fitter.instrument, named_freedom(fitter)
    modes, aperture = fitter.parameters.named("modes"), instrument.grid.aperture
    start = Estimate(values_from_stamps(instrument, fitter.loaded.stamps, free))
    measured = free & ~modes
    scales = np.ones(free.size)
    scales[measured] = np.sqrt(np.diag(fitter.draft.linearise(start, measured).matrix()))
    # A radian RMS of any mode changes the images about as much as doubling their flux does.
    per_radian = np.sqrt(2) * scales[fitter.parameters.named("flux")].item()
    scales[modes] = per_radian
    step = np.sqrt(np.square(aperture).sum()) / per_radian * (aperture > 0)
    steps = (
        step * (instrument.optics.keys.amplitude == "free"),
        step / np.where(aperture > 0, aperture, 1),
    )
    return np.where(scales > 0, scales, 1), np.stack(steps, axis=-1)


def named_guess(
    fitter: Fitter,
    chain: Chain,
    renderer: Renderer,
    start: str | Polar,
    seed: int,
    approach: list[float] | None,
) -> Estimate:
    """Return a named method's first estimate, from a pupil or a "flat" or "random" start.

    Given a list `approach` for its errors, the bare wavefront is solved too, and the start that
    fits better is returned.
    """
    instrument, free = fitter.instrument, named_freedom(fitter)
    values = values_from_stamps(instrument, fitter.stamps, free)
    if isinstance(start, Polar):
        guesses = [_from_pupil(fitter, values, start, is_trusted=True)]
    else:
        guesses = [_from_nothing(fitter, values, start, seed)]
    if approach is not None and isinstance(start, str):
        fused = FusedWavefront(instrument.basis.pupil, fitter.planner, fitter.settings)
        fused.prepare_approach()
        field = fused.rough_solution(start, seed, approach)
        is_exact = fused.error(field) < EXACT
        pupil = renderer.polar(field * fused.measurements.unit / np.sqrt(fitter.loaded.unit))
        guesses.append(_from_pupil(fitter, values, pupil, is_trusted=is_exact))
    return (
        min(guesses, key=lambda each: chain.misfit(each, free).value)
        if len(guesses) > 1
        else guesses[0]
    )


def _from_nothing(fitter: Fitter, values: np.ndarray, start: str, seed: int) -> Estimate:
    """Return a start whose phase is flat or random. Modes also take the tilt to the source."""
    instrument, modes = fitter.instrument, fitter.parameters.named("modes")
    if start == "random" and not modes.any():
        height, width = instrument.grid.shape
        return Estimate(values, 1j * random_phases(seed, range(height), width))
    tilt = Polar(instrument.grid.aperture, pointing(instrument, instrument.pupil), np.nan)
    estimate = _from_pupil(fitter, values, tilt, is_trusted=False)
    if start == "random":
        amounts = np.random.default_rng(seed).standard_normal(modes.sum())
        estimate.values[modes] += amounts * RANDOM_PHASE / np.sqrt(amounts.size)
    return estimate


def _from_pupil(fitter: Fitter, values: np.ndarray, pupil: Polar, *, is_trusted: bool) -> Estimate:
    """Return the estimate that stands for a given pupil.

    Unless it `is_trusted`, its flux is ignored, and modes, if there are any, alone stand for it.
    """
    instrument, parameters, stage = fitter.instrument, fitter.parameters, fitter.instrument.pupil
    keys, modes = instrument.optics.keys, parameters.named("modes")
    values = with_phase(instrument, stage, values, pupil.phase, modes)
    if is_trusted:
        values[parameters.named("flux")] = pupil.log_flux
    if "pixels" not in keys.basis_for(fitter.settings) or (modes.any() and not is_trusted):
        return Estimate(values)
    phase = pupil.phase - stage.aberration(parameters.input("modes", values))
    amplitude = (pupil.amplitude - stage.grid.aperture) * (keys.amplitude == "free")
    return Estimate(values, (amplitude + 1j * phase) * (stage.grid.aperture > 0))
