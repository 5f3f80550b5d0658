"""From a pupil's field to its unwrapped phase, Zernike table, RMS and Strehl ratio."""

import numpy as np

from distpr.optics.unwrap import unwrap
from distpr.optics.zernike import fit_zernikes
from distpr.parallel.slabs import Slabs, as_slice, overlap, sample
from distpr.schema.problem import Findings
from distpr.wavefront.geometry.pupil import Pupil

MODES = 37
"""The length of the Zernike table, in Noll's order: up to the third spherical aberration."""
FIT_WIDTH = 600
"""A wider aperture is thinned evenly to at most this width for the Zernike fit."""


def describe_wavefront(
    x: np.ndarray,
    amplitude: np.ndarray,
    unit: float,
    pupil: Pupil,
    rows: Slabs,
    phase: np.ndarray | None = None,
) -> Findings:
    """Return a field's maps, Zernike table, RMS and Strehl ratio.

    The global phase, which no image shows, is chosen to make the mean phase zero.

    Args:
        x, amplitude: this rank's rows of the field and of the aperture.
        unit: the factor that brings the field to the data's units.
        phase: the unwrapped one, in radians, where it is known already.
    """
    inside = amplitude > 0
    notes: list[str] = []
    phase = unwrap(np.angle(x), inside, rows, notes) if phase is None else phase
    plane = _fit_plane(phase, inside, pupil, rows)
    rms, strehl = _quality(phase, x, inside, plane, pupil, rows)
    findings = pupil_maps(x, phase, inside, unit, pupil, rows)
    findings.tables["zernike"] = _zernike_table(phase, inside, pupil, rows)
    findings.numbers.update(rms=rms, strehl=strehl)
    findings.notes.extend(notes)
    return findings


def pupil_maps(
    x: np.ndarray, phase: np.ndarray, inside: np.ndarray, unit: float, pupil: Pupil, rows: Slabs
) -> Findings:
    """Return the maps alone, on the grid of the user's arrays.

    The mean is taken off `phase` in place.
    """
    mean = rows.total(phase.sum(axis=1, dtype=float)) / rows.total(inside.sum(axis=1))
    phase[inside] -= mean
    maps = {
        "field": x * x.dtype.type(unit * np.exp(-1j * mean)),
        "phase": phase,
        "aperture": inside.astype(np.uint8),
    }
    numbers = {"phase_jumps": _jump_fraction(phase, inside, rows)}
    if (wavelength := pupil.keys.wavelength) is not None:
        maps["opd"] = phase * (wavelength / (2 * np.pi))
        numbers["wavelength"] = wavelength
    window_rows = pupil.in_frame(rows.mine)
    held = overlap(window_rows, range(pupil.frame[0]))
    framed = {
        name: _widen(values[as_slice(held, window_rows.start)], pupil)
        for name, values in maps.items()
    }
    return Findings(pupil.frame, held, framed, {"pupil_radius": np.array(pupil.radius)}, numbers)


def _widen(values: np.ndarray, pupil: Pupil) -> np.ndarray:
    """Pad or crop rows from the window's columns to the frame's."""
    framed = np.zeros((len(values), pupil.frame[1]), values.dtype)
    shared = overlap(pupil.columns, range(pupil.frame[1]))
    framed[:, as_slice(shared)] = values[:, as_slice(shared, pupil.columns.start)]
    return framed


def _fit_plane(phase: np.ndarray, inside: np.ndarray, pupil: Pupil, rows: Slabs) -> np.ndarray:
    """Return the phase's least-squares coefficients of 1, y and x."""
    sums = np.zeros((3, 4, len(rows.mine)))
    for piece, place in rows.pieces(phase.shape[1]):
        (y, x), weights = pupil.coordinates(piece), inside[place].astype(float)
        y, one, values = y[:, 0], np.ones_like(x), weights * phase[place]
        area, first, second = (np.vecdot(weights, power) for power in (one, x, x * x))
        by_one = np.array([area, y * area, first, np.vecdot(values, one)])
        sums[..., place] = by_one, y * by_one, [first, y * first, second, np.vecdot(values, x)]
    normal = rows.total(sums)
    return np.linalg.lstsq(normal[:, :3], normal[:, 3])[0]


def _quality(
    phase: np.ndarray,
    x: np.ndarray,
    inside: np.ndarray,
    plane: np.ndarray,
    pupil: Pupil,
    rows: Slabs,
) -> tuple[float, float]:
    """Return the RMS phase and the on-axis Strehl ratio, both without piston, tip and tilt."""
    sums = np.zeros((5, len(rows.mine)))
    for piece, place in rows.pieces(phase.shape[1]):
        along_y, along_x = pupil.coordinates(piece)
        rest = phase[place] - (plane[0] + plane[1] * along_y).astype(phase.dtype)
        rest = (rest - (plane[2] * along_x).astype(phase.dtype)) * inside[place]
        modulus = abs(x[place]) * inside[place]
        terms = inside[place], rest**2, modulus, modulus * np.cos(rest), modulus * np.sin(rest)
        sums[:, place] = [term.sum(axis=1, dtype=float) for term in terms]
    area, squares, ideal, real, imaginary = rows.total(sums)
    return float(np.sqrt(squares / area)), float((real**2 + imaginary**2) / ideal**2)


def _zernike_table(phase: np.ndarray, inside: np.ndarray, pupil: Pupil, rows: Slabs) -> np.ndarray:
    """Fit `MODES` Zernike coefficients, in radians, to evenly thinned samples of the phase."""
    step = -(-round(2 * pupil.radius) // FIT_WIDTH)
    lines, columns = range(step // 2, rows.length, step), slice(step // 2, None, step)
    values, kept = (sample(each, rows, lines, columns) for each in (phase, inside))
    y, x = pupil.coordinates(range(rows.length))
    y, x = np.broadcast_arrays(y[lines], x[columns])
    return rows.comm.on_root(lambda: fit_zernikes(values[kept], y[kept], x[kept], MODES))


def _jump_fraction(phase: np.ndarray, inside: np.ndarray, rows: Slabs) -> float:
    """Return the share of neighbours along x whose unwrapped phases differ by over half a wave."""
    sums = np.zeros((2, len(rows.mine)))
    for _, place in rows.pieces(phase.shape[1]):
        pairs = inside[place, 1:] & inside[place, :-1]
        sums[:, place] = (
            (pairs & (abs(np.diff(phase[place])) > np.pi)).sum(axis=1),
            pairs.sum(axis=1),
        )
    jumps, pairs_in_all = rows.total(sums)
    return float(jumps / max(pairs_in_all, 1))
