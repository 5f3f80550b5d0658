"""What a fit to an object of one material found, under the names of the result file."""

import numpy as np

from distpr.contest.record import candidate_tables
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.candidates import Search
from distpr.holography.matter.flats import VARIANCES
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import Reading
from distpr.holography.matter.settling import Settled
from distpr.holography.matter.thin_object import ThinObject
from distpr.holography.matter.uncertainty import fine_variance, slow_variance, widest_trusted
from distpr.holography.matter.verdict import Evidence, judge_phase
from distpr.holography.matter.yardstick import Yardstick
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
    thin: ThinObject,
    x: np.ndarray,
    powers: Powers | None,
    is_direct: bool,
) -> Findings:
    """Return a vector's maps, tables and verdict. `powers` are its ridge's, if that was learnt."""
    planes, keys = thin.planes, prepared.keys
    with thin.wave(x) as spectrum:
        tables, numbers = planes.compare(spectrum)
        noise = numbers.get("noise_error") or planes.grain(spectrum)
    is_at_the_noise = np.sqrt(np.mean(tables["plane_errors"] ** 2)) <= AT_THE_NOISE * noise
    unexplained = 0.0 if is_at_the_noise else float(unexplained_shares(tables, noise).max())
    phase, level, unevenness = _phase_and_level(thin, x)
    spread, reading, comm = planes.spread(phase), settled.reading, planes.pipeline.comm

    errors = [settled.doubt, settled.ratio_doubt * spread]
    if powers is None:
        yardstick = Yardstick.of(prepared.setup, reading, planes.planner)
        gap, clear_level = yardstick.compare(phase, comm)
        powers, reading = yardstick.powers, yardstick.reading
        is_direct &= yardstick.explains_the_images
        errors.append(gap)
        level = clear_level if level is None else level
    if not is_direct:  # What a converged fit misses of the fringes, it may of the phase too.
        errors.append(unexplained * spread)
    variance = max(_variance(prepared, reading, thin, powers), unevenness)
    variance += sum(each**2 for each in errors)

    sample, widest = planes.spectrum.medium.sample, widest_trusted(thin, powers)
    evidence = Evidence(
        unexplained=unexplained,
        uncertainty=float(variance**0.5),
        share=float(variance**0.5 / max(spread, 1e-30)),
        widest=widest / 2 * sample,
        has_limit=widest < min(planes.spectrum.shape),
        ratio=settled.ratio,
        better_ratio=settled.better_ratio,
        is_direct=is_direct,
    )
    tables |= candidate_tables(settled.tried) | {
        "planes/shift": planes.places[:, 1:],
        "planes/flux": planes.fluxes * np.exp(settled.reading.drift[:, 0]),
        "uncertainty": np.array(evidence.uncertainty),
        "widest_feature": np.array(evidence.widest),
    }
    if (ratio := settled.ratio) is not None:
        tables["fitted/delta_beta"] = np.array(ratio.value)
        tables["fitted/delta_beta_sigma"] = np.array(ratio.value * ratio.spread)
    return Findings(
        shape=planes.spectrum.shape,
        rows=planes.pipeline.image_rows.mine,
        maps=_maps(thin, phase, level, keys.wavelength),
        tables=tables,
        numbers=numbers | {"wavelength": keys.wavelength, "sample": sample},
        verdict=judge_phase(evidence),
    )


def _phase_and_level(thin: ThinObject, x: np.ndarray) -> tuple[np.ndarray, float | None, float]:
    """Return this rank's rows of a vector's phase, and its mean and variance in any clear beam."""
    whole = thin.phase(x)
    phase = thin.grid.framed(whole, thin.planes)
    if thin.clear is None:
        return phase, None, 0.0
    whole -= (level := thin.level(whole))
    return phase, level, thin.level(np.square(whole, out=whole))


def _maps(
    thin: ThinObject, phase: np.ndarray, level: float | None, wavelength: float
) -> dict[str, np.ndarray]:
    """Return this rank's rows of the field, the phase and the path. The phase is changed in place.

    It is made zero at the `level` of a clear beam. Without one, it follows from the absorption if
    the images were divided by the beam, and is nowhere positive in any case.
    """
    rows, unit = thin.planes.pipeline.image_rows, thin.planes.measurements.unit
    if level is None:
        level = max(rows.comm.gather_all(float(phase.max(initial=-np.inf))))
        if unit**2 < MOST_DIVIDED:
            level = max(level, float(-np.log(unit) / thin.absorption))
    field = np.empty(phase.shape, thin.space.precision.complex)
    for _, place in rows.pieces(phase.shape[1]):
        field[place] = unit * np.exp(thin.absorption * phase[place] + 1j * (phase[place] - level))
    phase -= level
    return {"field": field, "phase": phase, "opd": phase * (wavelength / (2 * np.pi))}


def _variance(prepared: Preparation, reading: Reading, thin: ThinObject, powers: Powers) -> float:
    """Return the variance of the error that the noise and the frame's edges leave in the phase."""
    overview = Window.overview(prepared.setup, thin.planes.planner, SIMULATED_SIDE)
    binning = round(overview.medium.pixel / prepared.setup.medium.pixel)
    slow = slow_variance(Search(overview, 1.0), reading, powers.binned(binning))
    return slow + fine_variance(thin, powers, binning)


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
    if reading.has_drifted and keys.flat is None:
        notes.append("If the images were not divided by the empty beam, give images.flat.")
    return notes
