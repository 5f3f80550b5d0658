"""What a fit to point sources found, under the names of the result file."""

from dataclasses import replace

import numpy as np

from distpr.contest.record import candidate_tables
from distpr.optics.defocus import defocus_phase
from distpr.optics.units import Defocus, format_length
from distpr.optics.zernike import zernike
from distpr.schema.problem import Findings
from distpr.wavefront.automatic.dirt import may_be_all_dirt
from distpr.wavefront.automatic.field import source_steps
from distpr.wavefront.automatic.refit import Refitter
from distpr.wavefront.automatic.rivals import TWIN
from distpr.wavefront.automatic.strategy import Outcome
from distpr.wavefront.chain.chain import Chain, Estimate, Prediction
from distpr.wavefront.chain.comparison import Comparison
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.rendering import Renderer
from distpr.wavefront.findings.diagnosis import diagnose
from distpr.wavefront.findings.image_tables import describe_images
from distpr.wavefront.findings.instrument_tables import fit_notes, instrument_tables
from distpr.wavefront.findings.psf import model_tables
from distpr.wavefront.findings.uncertainty import error_bars
from distpr.wavefront.findings.verdict import LOW_MODES, MOST_UNCERTAINTY, Evidence, judge_wavefront
from distpr.wavefront.geometry.keys import WavefrontKeys
from distpr.wavefront.geometry.phase_maps import describe_wavefront, pupil_maps

NOTABLE_SPHERICAL = 0.05
"""In radians of Z11. Less is within the error bars of most measured stacks."""


def describe_fit(
    fitter: Fitter,
    chain: Chain,
    renderer: Renderer,
    estimate: Estimate,
    outcome: Outcome,
    *,
    diagnoses: bool,
) -> Findings:
    """Return a fit's maps, tables, error bars and notes, and a verdict where it can give one.

    With `diagnoses`, an automatic fit also tries whether other stated optics would fit better.
    """
    instrument, free = fitter.instrument, outcome.free
    keys, predicted = instrument.optics.keys, chain.predict(estimate)
    is_automatic, names = keys.is_automatic(fitter.settings), keys.basis_for(fitter.settings)
    findings = _maps(fitter, renderer, estimate, is_automatic=is_automatic)
    comparison = Comparison.of(fitter.stamps, predicted)
    is_pixel_wise = "pixels" in names and not is_automatic
    pixels = (instrument.grid.aperture > 0).sum() * (1 + (keys.amplitude == "free"))
    unknowns = free.sum() + pixels * is_pixel_wise
    error = describe_images(fitter, predicted, comparison, unknowns, out=findings)

    modes, covariance, folds, spread = error_bars(
        Refitter(fitter, estimate, predicted), free, comparison
    )
    findings.tables.update(candidate_tables([*outcome.tried, *spread.tried]))
    findings.tables.update(instrument_tables(fitter, estimate, free, covariance))
    findings.tables.update(model_tables(instrument, estimate))
    findings.tables["preview/shape"] = np.array(keys.images.shape)
    findings.notes[:0] = fit_notes(fitter, estimate, free)
    if keys.gain is not None and (check := fitter.check_gain(predicted)) is not None:
        findings.notes.extend(check.notes(keys.gain))
        if not check.is_usable:
            fitter.loaded.estimates["gain"] = None
    if not (instrument.basis.names or is_automatic):
        return findings
    if is_automatic:
        findings.tables["zernike"] = modes.zernike()
        findings.numbers.update(modes.quality())
        steps = source_steps(fitter, folds, free) if instrument.framing.source_count > 1 else None
        findings.tables.update(modes.source_tables(steps, fitter.beliefs.dropped))
    findings.tables.update(modes.tables())
    findings.notes.extend(modes.notes())
    if not keys.is_physical or is_pixel_wise:
        return findings
    findings.notes.extend(_focus_notes(keys, findings.tables["zernike"]))
    uncertainty = max(modes.uncertainty(), spread.of_pixels)
    findings.tables["uncertainty"] = np.array(uncertainty)
    twins = [each.distance for each in outcome.tried if each.name == TWIN]
    may_diagnose = diagnoses and is_automatic and fitter.settings.iterations
    evidence = Evidence(
        error=error,
        comparison=comparison,
        knows_noise=fitter.shows_noise,
        uncertainty=uncertainty,
        of_low_modes={last: modes.uncertainty(last) for last in LOW_MODES if is_automatic},
        has_spots=instrument.framing.has_lobes or instrument.framing.is_joined,
        is_confirmed=outcome.is_confirmed,
        unexplained=spread.unexplained,
        seen=_most_seen(fitter, estimate, predicted),
        may_be_dirt=uncertainty > MOST_UNCERTAINTY and may_be_all_dirt(fitter, comparison),
        has_twin=any(np.isclose(each, outcome.rival, rtol=0.2) for each in twins),
        rms=findings.numbers["rms"],
        rival=outcome.rival,
        better=diagnose(fitter, estimate, free, comparison) if may_diagnose else None,
    )
    return replace(findings, verdict=judge_wavefront(evidence))


def _most_seen(fitter: Fitter, estimate: Estimate, predicted: dict[int, Prediction]) -> float:
    """Return the largest share of the light through the pupil that falls within one stamp."""
    parameters, stage = fitter.parameters, fitter.instrument.pupil
    inputs = parameters.inputs(estimate.values)
    amplitude = stage.forward(inputs[parameters.layout.pupil], estimate.remainder).amplitude
    through = np.square(amplitude).sum() / np.square(stage.grid.aperture).sum()
    fluxes = through * np.exp(parameters.input("flux", estimate.values))
    return float(max(each.signal.sum() / fluxes[number] for number, each in predicted.items()))


def _focus_notes(keys: WavefrontKeys, modes: np.ndarray) -> list[str]:
    """Warn where an offset of the focus passes for spherical aberration, as at a high aperture."""
    if keys.defocus is None or keys.finds_focus or keys.defocus_is_in_waves:
        return []
    rho = np.sqrt(np.linspace(0, 1, 201)[1::2])  # Rings of equal area.
    optics = keys.wavelength or np.nan, keys.aperture_sine, keys.refractive_index
    per_metre = defocus_phase(Defocus(1.0, in_waves=False), rho, *optics)
    per_metre -= per_metre.mean()
    z4, z11 = (np.mean(per_metre * zernike(j, np.zeros(1), rho)) for j in (4, 11))
    offset = modes[3] / z4
    if abs(offset * z11) < NOTABLE_SPHERICAL:
        return []
    return [
        f"The focus, where Z4 is zero, lies at a defocus of {format_length(-offset, 2)}. The "
        f"modes, the RMS and the Strehl ratio are those at zero, which adds {offset * z11:+.2f} "
        "rad to Z11. For those in focus, give optics.defocus a step and no start."
    ]


def _maps(
    fitter: Fitter, renderer: Renderer, estimate: Estimate, *, is_automatic: bool
) -> Findings:
    """Return the pupil's maps; for a named method also the Zernike table, RMS and Strehl ratio."""
    instrument, unit = fitter.instrument, np.sqrt(fitter.loaded.unit)
    amplitude, phase = renderer.amplitude_and_phase(estimate)
    field = (amplitude * np.exp(1j * phase)).astype(renderer.space.precision.complex)
    if is_automatic:
        return pupil_maps(field, phase, renderer.aperture > 0, unit, renderer.pupil, renderer.rows)
    may_be_wrapped = not instrument.basis.names and instrument.optics.keys.band is None
    known = None if may_be_wrapped else phase
    return describe_wavefront(field, renderer.aperture, unit, renderer.pupil, renderer.rows, known)
