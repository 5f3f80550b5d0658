"""What a fit to an object of one material found, under the names of the result file."""

import numpy as np

from distpr.contest.record import candidate_tables
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.candidates import Search
from distpr.holography.matter.flats import VARIANCES
from distpr.holography.matter.powers import Powers, fitted_powers, weak_powers
from distpr.holography.matter.reading import Descent
from distpr.holography.matter.settling import Settled
from distpr.holography.matter.thin_object import ThinObject
from distpr.holography.matter.uncertainty import fine_variance, slow_variance, widest_trusted
from distpr.holography.matter.verdict import Evidence, judge_phase
from distpr.holography.preparation import Preparation
from distpr.holography.verdict import AT_THE_NOISE, unexplained_shares
from distpr.holography.window import Window
from distpr.schema.problem import Findings

SIMULATED_SIDE = 64
"""The most pixels across the overview on which the error of the slow changes is simulated."""
MOST_DIVIDED = 1.05
"""Images whose mean is under this are taken to have been divided by the empty beam."""


def describe_phase(
    prepared: Preparation,
    settled: Settled,
    descent: Descent,
    x: np.ndarray,
    powers: Powers | None,
    is_direct: bool,
) -> Findings:
    """Return a vector's maps, tables and verdict. `powers` are its ridge's, if that was learnt."""
    thin, planes, keys = descent.thin, descent.thin.planes, prepared.keys
    with thin.wave(x) as spectrum:
        tables, numbers = planes.compare(spectrum)
        noise = numbers.get("noise_error") or planes.grain(spectrum)
    maps, spread = _maps(descent, x, keys.wavelength)
    learnt = powers or fitted_powers(thin, x, weak_powers(thin))[0]
    variance = _variance(prepared, settled, descent, learnt) + settled.doubt**2
    if thin.clear is not None:  # There the error can be seen.
        variance = max(variance, _unevenness(thin, x))
    if powers is None:  # The classic ridge is not the best, so the distance from that counts too.
        variance += _distance_from_wiener(descent, x, learnt) ** 2
    ratio, sample = settled.ratio, planes.spectrum.medium.sample
    if ratio is not None:
        variance += (min(ratio.spread, 1) * spread) ** 2
        tables["fitted/delta_beta"] = np.array(ratio.value)
        tables["fitted/delta_beta_sigma"] = np.array(ratio.value * ratio.spread)
    is_at_the_noise = np.sqrt(np.mean(tables["plane_errors"] ** 2)) <= AT_THE_NOISE * noise
    unexplained = 0.0 if is_at_the_noise else float(unexplained_shares(tables, noise).max())
    if powers is not None:  # What a converged fit misses of the fringes, it may of the phase too.
        variance += (unexplained * spread) ** 2
    evidence = Evidence(
        unexplained=unexplained,
        uncertainty=variance**0.5,
        share=(variance / (variance + spread**2)) ** 0.5,
        widest=widest_trusted(thin, learnt) / 2 * sample,
        ratio=ratio,
        is_direct=is_direct,
    )
    flux = (planes.measurements.units / planes.measurements.unit) ** 2
    tables |= candidate_tables(settled.tried) | {
        "planes/shift": planes.places[:, 1:],
        "planes/flux": flux * np.exp(settled.reading.drift[:, 0]),
        "uncertainty": np.array(evidence.uncertainty),
        "widest_feature": np.array(evidence.widest),
    }
    numbers |= {"wavelength": keys.wavelength, "sample": sample}
    rows = planes.pipeline.image_rows.mine
    return Findings(
        planes.spectrum.shape, rows, maps, tables, numbers, verdict=judge_phase(evidence)
    )


def _maps(
    descent: Descent, x: np.ndarray, wavelength: float
) -> tuple[dict[str, np.ndarray], float]:
    """Return this rank's rows of the field, the phase and the path; and the phase's spread.

    The phase is zero in a clear beam. Without one, it follows from the absorption if the images
    were divided by the beam, and is nowhere positive in any case.
    """
    thin, planes = descent.thin, descent.thin.planes
    whole, rows, unit = thin.phase(x), planes.pipeline.image_rows, planes.measurements.unit
    phase = thin.grid.framed(whole, planes)
    if thin.clear is not None:
        level = thin.level(whole)
    else:
        level = max(rows.comm.gather_all(float(phase.max(initial=-np.inf))))
        if unit**2 < MOST_DIVIDED:
            level = max(level, float(-np.log(unit) / thin.absorption))
    del whole
    field = np.empty(phase.shape, thin.space.precision.complex)
    for _, place in rows.pieces(phase.shape[1]):
        field[place] = unit * np.exp(thin.absorption * phase[place] + 1j * (phase[place] - level))
    phase -= level
    maps = {"field": field, "phase": phase, "opd": phase * (wavelength / (2 * np.pi))}
    return maps, _spread(descent, phase)


def _spread(descent: Descent, phase: np.ndarray) -> float:
    """Return the standard deviation of a map of the frame, from this rank's rows of it."""
    planes = descent.thin.planes
    sums = phase.sum(axis=1, dtype=float), np.einsum("yx,yx->y", phase, phase, dtype=float)
    mean, square = planes.pipeline.image_rows.total(np.array(sums)) / np.prod(planes.spectrum.shape)
    return float(np.sqrt(max(square - mean**2, 0)))


def _unevenness(thin: ThinObject, x: np.ndarray) -> float:
    """Return the variance of a vector's phase in the clear beam."""
    phase = thin.phase(x)
    phase -= thin.level(phase)
    return thin.level(np.square(phase, out=phase))


def _variance(prepared: Preparation, settled: Settled, descent: Descent, powers: Powers) -> float:
    """Return the variance of the error that the noise and the frame's edges leave in the phase."""
    overview = Window.overview(prepared.setup, descent.thin.planes.planner, SIMULATED_SIDE)
    binning = round(overview.medium.pixel / prepared.setup.medium.pixel)
    slow = slow_variance(Search(overview, 1.0), settled.reading, powers.binned(binning))
    return slow + fine_variance(descent.thin, powers, binning)


def _distance_from_wiener(descent: Descent, x: np.ndarray, powers: Powers) -> float:
    """Return the RMS change of the phase by one step toward the fit with the best ridge."""
    thin, space = descent.thin, descent.thin.space
    ridge, clear, step = thin.ridge, thin.clear, space.new()
    moved = space.combine(space.new(), (1, x))
    descent.weigh(descent.ridge(powers), moved)
    descent.task.evaluate(moved, step)
    change = _spread(descent, thin.grid.framed(thin.phase(step), thin.planes))
    thin.weigh(ridge, clear)
    space.release(moved, step)
    return change


def reading_notes(keys: HolographyKeys, settled: Settled) -> list[str]:
    """Return sentences that tell the user what was found or chosen."""
    reading, ratio, notes = settled.reading, settled.ratio, []
    if ratio is not None:
        known = f"to {ratio.spread:.0%}" if np.isfinite(ratio.spread) else "which is undetermined"
        notes.append(f"Fitted one material with delta/beta = {ratio.value:.3g}, {known}.")
    if reading.is_clear.any() and keys.support is None:
        notes.append(f"Took the beam to be clear on {reading.is_clear.mean():.0%} of the frame.")
    if reading.shifts.any():
        most = np.hypot(*(reading.shifts * keys.shape).T).max()
        notes.append(f"Registered the planes, which moved by up to {most:.3g} pixels.")
    if reading.has_drifted:
        most = np.sqrt(np.square(reading.drift) @ VARIANCES).max()
        notes.append(f"The flat field has drifted by up to {most:.1%} RMS, which was divided out.")
    return notes
