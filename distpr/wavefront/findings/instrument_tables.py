"""What a fit found of the instrument and of each plane, with error bars, in the user's units."""

import numpy as np

from distpr.errors import count
from distpr.optics.units import format_length
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.declared import effect_values
from distpr.wavefront.chain.fitter import Fitter
from distpr.wavefront.chain.stages.camera import WIDTH_POWERS
from distpr.wavefront.chain.start import other_modes, zernikes

Measured = tuple[np.ndarray, np.ndarray]
"""Values, and their standard deviations."""


def instrument_tables(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, covariance: np.ndarray
) -> dict[str, np.ndarray]:
    """Return the fitted values and their error bars, under the result file's names."""
    pairs = _plane_tables(fitter, estimate, free, covariance)
    pairs |= _shared_tables(fitter, estimate, free, covariance)
    tables = {name: values for name, (values, _) in pairs.items()}
    return tables | {f"{name}_sigma": sigmas for name, (_, sigmas) in pairs.items()}


def _plane_tables(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, covariance: np.ndarray
) -> dict[str, Measured]:
    """Return each plane's fitted flux, background, shift and defocus, as means over its sources."""
    parameters, framing, loaded = fitter.parameters, fitter.instrument.framing, fitter.loaded
    is_kept = ~np.isin(framing.sources, fitter.beliefs.dropped)
    means = np.eye(len(framing.origins))[framing.planes].T * is_kept
    with np.errstate(invalid="ignore"):
        means /= means.sum(axis=1, keepdims=True)

    def measured(name: str, *, is_relative: bool = False) -> Measured:
        weights = means - np.nanmean(means, axis=0) if is_relative else means
        effects = weights @ parameters.design[parameters.layout.places[name]].toarray()
        variances = ((effects @ covariance) * effects).sum(axis=1)
        return weights @ parameters.input(name, estimate.values), np.sqrt(abs(variances))

    def is_fitted(*names: str) -> bool:
        keys, settings = loaded.instrument.optics.keys, fitter.settings
        is_default = settings.fit is None and keys.is_automatic(settings)
        return is_default or bool((free & parameters.named(*names)).any())

    tables = {}
    if is_fitted("bleaching", "plane flux"):
        values, sigmas = measured("flux", is_relative=True)
        tables["planes/flux"] = np.exp(values), np.exp(values) * sigmas
    if is_fitted("background"):
        values, sigmas = measured("background")
        tables["planes/background"] = loaded.level + loaded.unit * values, loaded.unit * sigmas
    if is_fitted("drift", "plane shift"):
        is_field = framing.source_count > 1
        frame = np.array(loaded.instrument.optics.keys.images.frame)
        shifts, sigmas = np.transpose(
            [measured(n, is_relative=is_field) for n in ("shift_y", "shift_x")], (1, 2, 0)
        )
        middles = (
            means @ np.array([cut.middle for cut in framing.cuts]) + framing.origins - frame // 2
        )
        if is_field:
            moved = framing.anchors - [cut.middle for cut in framing.cuts]
            middles = -(means - np.nanmean(means, axis=0)) @ moved
        tables["planes/shift"] = shifts + middles, sigmas
    if (free & parameters.named("plane defocus", "defocus trend")).any():
        tables["planes/defocus"] = measured("defocus", is_relative=True)
    return tables


def _shared_tables(
    fitter: Fitter, estimate: Estimate, free: np.ndarray, covariance: np.ndarray
) -> dict[str, Measured]:
    """Return the fitted values that all planes share, such as scales, blurs and the depth."""
    places, optics = fitter.parameters.places, fitter.instrument.optics
    sigmas, tables = np.sqrt(abs(np.diag(covariance))), {}
    found = {
        name: (estimate.values[own][0], sigmas[own][0])
        for name, own in places.items()
        if free[own].any()
    }
    for name, label in (("defocus_scale", "defocus_scale"), ("pixel", "pixel_scale")):
        if name in found:
            tables[label] = np.exp(found[name][0]), np.exp(found[name][0]) * found[name][1]
    for name, power in WIDTH_POWERS.items():
        if name in found:
            value, sigma = found[name]
            width = max(value, 0) ** (1 / power)
            tables[name] = (
                width,
                min((width**power + sigma) ** (1 / power) - width, np.inf if name != "fill" else 1),
            )
    tables |= effect_values(fitter.parameters, estimate.values, sigmas, free, fitter.loaded.unit)
    if "depth" in found:
        tables["depth"] = tuple(np.multiply(found["depth"], optics.keys.wavelength or 0))
    if "common focus" in found and (per_plane := _waves_per_plane(fitter)):
        waves, sigma = found["common focus"]
        tables["focus_plane"] = optics.focus_plane - waves / per_plane, abs(sigma / per_plane)
    return {
        f"fitted/{name}": (np.array(value), np.array(sigma))
        for name, (value, sigma) in tables.items()
    }


def _waves_per_plane(fitter: Fitter) -> float:
    """Return the stated defocus's mean step from one stored plane to the next, in waves."""
    optics = fitter.instrument.optics
    return float(np.polyfit(optics.keys.used_planes, optics.defocus.sum(axis=1), 1)[0])


def fit_notes(fitter: Fitter, estimate: Estimate, free: np.ndarray) -> list[str]:
    """Return sentences on what was estimated, chosen or left out."""
    instrument, named, loaded = fitter.instrument, fitter.parameters.named, fitter.loaded
    keys, notes = instrument.optics.keys, []
    if not keys.is_automatic(fitter.settings):
        return loaded.notes
    if (free & named("sky slope")).any() and instrument.framing.source_count == 1:
        notes.append("The background is uneven, so its shape was fitted with the source.")
    elif keys.background is None:
        level = (
            loaded.level
            + loaded.unit * fitter.parameters.input("background", estimate.values).mean()
        )
        notes.append(f"Fitted the background with the source: {level:.5g}.")
    if fitter.beliefs.ground:
        notes.append("The ground is dirty. What all planes have in common was taken off.")
    notes += loaded.notes
    if fitter.beliefs.dropped:
        sources = count(len(fitter.beliefs.dropped), "more source")
        notes.append(f"Left out {sources}: far brighter, or far worse fitted, than the rest.")
    if keys.basis_for(fitter.settings) == ("auto",):
        last = max(
            j
            for j in range(2, instrument.basis.last_zernike + 1)
            if (free & zernikes(instrument, j, j)).any()
        )
        parts = [f"Zernike modes up to Z{last}"]
        if (free & other_modes(instrument)).any():
            segments = count(len(instrument.basis.segments), "segment")
            parts.append(segments if len(instrument.basis.segments) else "the given modes")
        if estimate.remainder is not None:
            parts.append("a pixel-wise remainder")
        notes.append(f"The data supports {' and '.join(parts)}.")
    if (free & named("diameter")).any() and keys.pixel:
        diameter = np.sqrt(estimate.values[named("diameter")].item()) * keys.pixel_size
        notes.append(f"The blur is like that of a bead {format_length(diameter, 2)} wide.")
    return notes
