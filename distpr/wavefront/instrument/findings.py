"""What an instrument's fit found: its parameters with their error bars, and how well it fits."""

from functools import partial
from typing import Any

import numpy as np

from distpr.detector.calibration import typical
from distpr.detector.noise import noise_numbers
from distpr.errors import count
from distpr.fitting.previews import Picture, preview_planes, previews
from distpr.optics.zernike import fit_zernikes
from distpr.parallel.slabs import sample
from distpr.schema.problem import Findings
from distpr.transform.stages import Visitor
from distpr.wavefront.findings import describe_wavefront
from distpr.wavefront.fused import FusedWavefront
from distpr.wavefront.instrument.camera import squared_fill
from distpr.wavefront.instrument.instrument import Instrument, Setting
from distpr.wavefront.instrument.parameters import (
    BACKGROUND,
    DEFOCUS,
    FLUX,
    SHIFT_X,
    SHIFT_Y,
    Parameters,
)
from distpr.wavefront.instrument.task import amplitude_sums, chi_square_sums

DOUBTFUL_PISTON = 0.35
"""In waves, from the median segment."""


def describe_instrument(
    instrument: Instrument, plain: FusedWavefront, setting: Setting
) -> Findings:
    at, unit, basis = setting.at.copy(), plain.measurements.unit, instrument.basis
    phase = setting.phase + np.pi * (setting.amplitude < 0)
    field = abs(setting.amplitude) * np.exp(at.planes[:, FLUX].mean() / 2 + 1j * phase)
    is_wrapped = not basis.names and plain.pupil.keys.band is None
    known = None if is_wrapped else phase * instrument.inside
    field = field.astype(plain.space.precision.complex)
    findings = describe_wavefront(field, plain.amplitude, unit, plain.pupil, basis.rows, known)
    unknowns = instrument.directions.shape[1] + basis.rows.total(instrument.inside.sum(axis=1)) * (
        instrument.free_phase + instrument.free_amplitude
    )
    scatter = _compare(instrument, plain, setting, unknowns, findings)
    at.modes[:] = basis.nearest(phase)
    covariance = np.full((at.values.size,) * 2, np.nan)
    if basis.names:
        covariance = _covariance(instrument, setting) * (scatter if plain.noise is None else 1)
        findings.tables.update(_mode_tables(instrument, plain, at, covariance, findings))
        findings.notes.extend(_doubtful_pistons(basis.names, at.modes))
    sigmas = at.holding(np.sqrt(np.maximum(np.diag(covariance), 0)))
    findings.tables.update(_calibration_tables(instrument, plain, at, sigmas))
    return findings


def _compare(
    instrument: Instrument, plain: FusedWavefront, setting: Setting, unknowns: float, out: Findings
) -> float:
    """Adds the errors, the chi-squares and the previews. Returns the reduced chi-square."""
    lines, sums, pictures, noise = instrument.lines, [], {}, plain.noise
    against_noise = np.zeros((4, len(lines.mine)))
    for plane, frame in enumerate(instrument.frames):
        seen = instrument.expose(setting, plane)
        rejected = (frame.weights > 0).sum(axis=1) - frame.used.sum(axis=1)
        sums.append(
            np.vstack([amplitude_sums(frame, seen), chi_square_sums(frame, seen), rejected])
        )
        data = frame.intensity - setting.at.planes[plane, BACKGROUND]
        amplitudes, model = np.sign(data) * np.sqrt(abs(data)), np.sqrt(np.maximum(seen.signal, 0))
        if noise is not None:
            against_noise += noise.without_excess.scrutinise(model, amplitudes, frame.used)
        if plane in preview_planes(len(instrument.frames)):
            pictures[plane] = Picture(amplitudes, frame.used, partial(_show, model))
    squared, norms, chi_squares, pixels, rejected = lines.total(np.array(sums)).T
    freedom = pixels * max(1 - unknowns / pixels.sum(), 0.1)
    reduced = float(chi_squares.sum() / freedom.sum())
    out.tables.update(previews(pictures, lines, plain.measurements.unit, whole=False))
    out.tables["plane_errors"] = np.sqrt(squared / norms)
    out.numbers["redundancy"] = float(pixels.sum() / unknowns)
    if noise is not None:
        out.tables["planes/chi_square"] = chi_squares / freedom
        out.tables["planes/rejected"] = rejected.astype(int)
        out.numbers.update(
            noise_numbers(lines.total(against_noise), norms.sum()), chi_square=reduced
        )
    if rejected.sum():
        out.notes.append(
            f"Left out {count(int(rejected.sum()), 'pixel')}: cosmic rays, hot or dead."
        )
    return reduced


def _show(model: np.ndarray, visit: Visitor) -> None:
    visit(model, 0, len(model))


def _covariance(instrument: Instrument, setting: Setting) -> np.ndarray:
    """A combination that the images do not show gets a huge variance, rather than none."""
    directions = instrument.directions
    information = directions.T @ instrument.normal_matrix(setting, fisher=True)
    values, vectors = np.linalg.eigh(information @ directions)
    spread = directions @ vectors / np.sqrt(np.maximum(values, 1e-14 * values.max()))
    return spread @ spread.T


def _mode_tables(
    instrument: Instrument,
    plain: FusedWavefront,
    at: Parameters,
    covariance: np.ndarray,
    found: Findings,
) -> dict[str, np.ndarray]:
    """The Zernike table is linear in the coefficients, and so has error bars too."""
    basis, covariance = instrument.basis, covariance[: at.modes.size, : at.modes.size]
    step = -(-basis.rows.length // 100)
    rows, columns = range(step // 2, basis.rows.length, step), slice(step // 2, None, step)
    kept = sample(instrument.inside, basis.rows, rows, columns)
    maps = sample(np.moveaxis(basis.maps, 0, -1), basis.rows, rows, columns)[kept]
    y, x = plain.pupil.coordinates(range(basis.rows.length))
    y, x = np.broadcast_arrays(y[rows], x[columns])
    table = fit_zernikes(maps - maps.mean(axis=0), y[kept], x[kept], found.tables["zernike"].size)
    return {
        "modes/name": np.array(basis.names, bytes),
        "modes/value": at.modes,
        "modes/sigma": np.sqrt(np.diag(covariance)),
        "zernike_sigma": np.sqrt(abs(np.einsum("jk,kl,jl->j", table, covariance, table))),
    }


def _doubtful_pistons(names: list[str], values: np.ndarray) -> list[str]:
    pistons = {n.split()[1]: v for n, v in zip(names, values, strict=True) if n.endswith("piston")}
    median = np.median([*pistons.values()] or [0])
    far = [name for name, v in pistons.items() if abs(v - median) > 2 * np.pi * DOUBTFUL_PISTON]
    text = (
        f"The piston of segment {', '.join(far)} is near half a wave or more, so it is uncertain "
        "by a whole wave. Check it at another wavelength."
    )
    return [text] if far else []


def _calibration_tables(
    instrument: Instrument, plain: FusedWavefront, at: Parameters, sigmas: Parameters
) -> dict[str, np.ndarray]:
    """In the user's units. Only what was fitted is listed."""
    detector, scale = plain.measurements.detector, plain.measurements.unit**2
    flux = np.exp(at.planes[:, FLUX] - at.planes[:, FLUX].mean())
    level = typical(detector, detector.background)
    shifts = [SHIFT_Y, SHIFT_X]
    quantities: dict[str, tuple[Any, np.ndarray, Any]] = {
        "planes/flux": (FLUX, flux, flux),
        "planes/background": (BACKGROUND, level + scale * at.planes[:, BACKGROUND], scale),
        "planes/shift": (shifts, at.planes[:, shifts] + (detector.offsets or 0), 1),
        "planes/defocus": (DEFOCUS, at.planes[:, DEFOCUS], 1),
    }
    pairs = {
        name: (values, factor * sigmas.planes[:, column])
        for name, (column, values, factor) in quantities.items()
        if instrument.is_fitted.planes[:, column].any()
    }
    for place, name in enumerate(("defocus_scale", "pixel_scale", "blur", "fill")):
        value, sigma = at.shared[place], sigmas.shared[place]
        if name == "fill":
            value, sigma = squared_fill(value), sigma * abs(np.cos(value))
        if name in ("blur", "fill"):
            value = np.sqrt(max(value, 0))
            sigma = np.sqrt(value**2 + sigma) - value
        if instrument.is_fitted.shared[place]:
            pairs[f"fitted/{name}"] = np.array(value), np.array(sigma)
    tables = {name: values for name, (values, _) in pairs.items()}
    return tables | {f"{k}_sigma": v for k, (_, v) in pairs.items() if np.isfinite(v).all()}
