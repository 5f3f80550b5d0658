"""What the patches of a scene found: the mean wavefront, each patch's own, and the object."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distpr.contest.record import Tried, candidate_tables
from distpr.fitting.verdict import FAIR, GOOD, POOR
from distpr.schema.problem import Findings, Verdict
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.instrument import Instrument
from distpr.wavefront.chain.rendering import Renderer
from distpr.wavefront.findings.mode_tables import ModeTables, field_tables
from distpr.wavefront.findings.psf import diversity_table
from distpr.wavefront.findings.verdict import GOOD_UNCERTAINTY, judge_determination
from distpr.wavefront.geometry.phase_maps import pupil_maps
from distpr.wavefront.scene.patch import SOLVED
from distpr.wavefront.scene.refits import (
    OTHER_DEFOCUS,
    REFIT,
    Attempt,
    in_any_direction,
    shared_covariance,
)
from distpr.wavefront.scene.tiling import Tile, centre, joined

OUTLIER_RATIO = 2.5
"""A patch whose chi-square, or whose distance from the median wavefront, is so many times the
median is left out of the mean. A frame's edge may have been tapered or vignetted."""
MOST_UNEXPLAINED = 0.5
"""The share of a perfect lens's misfit that a fit may leave. If more is left, the images differ by
more than a wavefront."""
LEAST_AGREEING = 4
"""It takes so many patches to tell an odd one."""


@dataclass(frozen=True)
class Patches:
    """The results of all patches, as named views of an array with a row for each.

    A row holds five figures, then the values of all unknowns, then their variances.
    """

    rows: np.ndarray
    WAITING, SOLVED, EMPTY = range(3)
    _FIGURES = 5

    @classmethod
    def row_size(cls, unknowns: int) -> int:
        """Return the length of one patch's row."""
        return cls._FIGURES + 2 * unknowns

    @property
    def states(self) -> np.ndarray:
        """For each patch: `WAITING`, `SOLVED`, or `EMPTY` if it shows no scene."""
        return self.rows[:, 0]

    @property
    def chi_squares(self) -> np.ndarray:
        return self.rows[:, 1]

    @property
    def errors(self) -> np.ndarray:
        """The RMS residual of each patch's images, over their contrast."""
        return self.rows[:, 2]

    @property
    def rivals(self) -> np.ndarray:
        """The RMS distance of another wavefront that fitted as well in the search, or zero."""
        return self.rows[:, 3]

    @property
    def unexplained(self) -> np.ndarray:
        """The share of a perfect lens's misfit that is left; zero for a fit to the noise."""
        return self.rows[:, 4]

    @property
    def values(self) -> np.ndarray:
        return np.split(self.rows[:, self._FIGURES :], 2, axis=1)[0]

    @property
    def variances(self) -> np.ndarray:
        return np.split(self.rows[:, self._FIGURES :], 2, axis=1)[1]

    @property
    def kept(self) -> np.ndarray:
        """A mask of the patches that count toward the mean. Before any is solved, the first."""
        if not (is_solved := self.states == self.SOLVED).any():
            return np.arange(len(self.rows)) == 0
        gaps = np.linalg.norm(self.values - np.median(self.values[is_solved], axis=0), axis=1)
        fits_well, lies_near = (
            each <= OUTLIER_RATIO * np.median(each[is_solved]) for each in (self.chi_squares, gaps)
        )
        are_too_few = is_solved.sum() < LEAST_AGREEING
        return is_solved & ((fits_well & lies_near) | are_too_few)

    def mean(self) -> np.ndarray:
        """Return the unknowns' mean over the kept patches."""
        return self.values[self.kept].mean(axis=0)

    def chi_square(self) -> float:
        """Return the reduced chi-square's mean over the kept patches."""
        return float(self.chi_squares[self.kept].mean())

    def refits_among(self, attempts: Sequence[Attempt]) -> list[Attempt]:
        """Return those attempts that are refits of patches which count toward the mean."""
        counts = self.kept & (self.states == self.SOLVED)
        return [each for each in attempts if each.stage == REFIT and counts[each.patch]]

    def covariance(self) -> np.ndarray:
        """Return the mean's covariance from the errors that patches do not share. It is diagonal.

        It comes from the patches' scatter, but is no less than their own error bars give.
        """
        values, own = self.values[self.kept], self.variances[self.kept].mean(axis=0)
        scatter = values.var(axis=0, ddof=1) if len(values) > 1 else 0
        return np.diag(np.maximum(scatter, own) / len(values))


def describe_scene(
    renderer: Renderer,
    instrument: Instrument,
    free: np.ndarray,
    patches: Patches,
    attempts: Sequence[Attempt],
    objects: Sequence[tuple[Tile, np.ndarray]],
    window: Tile,
    pictures: np.ndarray,
) -> Findings:
    """Return the maps, tables, notes and verdict of a solved scene.

    `attempts` are the starts and the refits. `objects` holds each patch's tile and restored object
    `[y, x]`. `pictures` are `[data or model, image, y, x]` of one patch.
    """
    estimate, kept = Estimate(patches.mean()), patches.kept
    phase = renderer.amplitude_and_phase(estimate)[1]
    findings = pupil_maps(
        renderer.field(estimate), phase, renderer.aperture > 0, 1.0, renderer.pupil, renderer.rows
    )
    shared = shared_covariance(patches.refits_among(attempts), patches.values, patches.chi_squares)
    widened = in_any_direction(shared, free & instrument.parameters.named("modes"))
    modes, each_mode = (
        ModeTables(instrument, estimate, free, patches.covariance() + each)
        for each in (shared, widened)
    )
    places = np.array([centre(tile) for tile, _ in objects])[kept]
    own = modes.zernike() + modes.zernike_change(patches.values[kept] - estimate.values)
    (data, models), parameters = pictures, instrument.parameters
    fluxes, *shifts = (parameters.input(n, estimate.values) for n in ("flux", "shift_y", "shift_x"))
    findings.tables.update(each_mode.tables() | field_tables(places, own))
    findings.tables.update(diversity_table(renderer.pupil))
    findings.tables.update(candidate_tables([_row(each, patches, modes) for each in attempts]))
    findings.tables.update(
        {
            "zernike": modes.zernike(),
            "object": joined(objects, window),
            "planes/flux": np.exp(fluxes),
            "planes/shift": np.transpose(shifts),
            "plane_errors": np.sqrt(np.nanmean((data - models) ** 2, axis=(1, 2)))
            / np.nanstd(data),
            "preview/planes": np.arange(len(data)),
            "preview/data": data.astype(np.float32),
            "preview/model": models.astype(np.float32),
            "preview/shape": np.array(instrument.optics.keys.images.shape),
        }
    )
    chi_square = patches.chi_square()
    findings.numbers.update(modes.quality(), chi_square=chi_square)
    if len(objects) > 1:
        findings.notes.append(
            f"Cut the scene into {len(objects)} patches, each with its own wavefront. The mean of "
            f"{kept.sum()} of them is reported."
        )
    verdict = _judge(patches, attempts, modes.uncertainty(), findings.numbers["rms"])
    return replace(findings, verdict=verdict)


def _row(attempt: Attempt, patches: Patches, modes: ModeTables) -> Tried:
    """Return an attempt's row, with its distance from its own patch's answer in Z4 and above."""
    change = modes.zernike_change(attempt.values - patches.values[attempt.patch])
    name = f"{attempt.name}, patch {attempt.patch}" if len(patches.rows) > 1 else attempt.name
    return Tried(name, attempt.chi_square, float(np.linalg.norm(change[3:])), attempt.stage)


def _judge(
    patches: Patches, attempts: Sequence[Attempt], uncertainty: float, rms: float
) -> Verdict:
    """Return the verdict on the mean wavefront. `uncertainty` and `rms` are in radians."""
    chi_square, hint = patches.chi_square(), ""
    if any(
        each.name == OTHER_DEFOCUS and each.explains(patches.chi_squares[each.patch])
        for each in patches.refits_among(attempts)
    ):
        hint = ' Another defocus fits far better: check it, or set solver.fit = ["defocus"].'
    if not (patches.states == Patches.SOLVED).any():
        return Verdict(POOR, "Do not use it: no patch was solved. Allow more iterations.")
    if chi_square > 2 * SOLVED and np.median(patches.unexplained[patches.kept]) > MOST_UNEXPLAINED:
        return Verdict(
            POOR,
            "Do not use it: no wavefront explains how the images differ. Please check the "
            "optics and the defocus, and that the scene did not change between the images. If "
            "they are right, the search was trapped: try a few values of --seed.",
        )
    if chi_square > SOLVED and judge_determination(uncertainty, rms, 0.0):
        causes = " Please check the optics and the aperture, and that the scene did not change."
        return Verdict(
            POOR,
            f"Do not use it: the model lacks something, and other sound fits differ by "
            f"{uncertainty:.2g} rad RMS.{hint or causes}",
        )
    if doubt := judge_determination(uncertainty, rms, float(patches.rivals[0])):
        return Verdict(POOR, doubt + hint)
    error_bars = f"The wavefront is uncertain by {uncertainty:.2g} rad RMS"
    if chi_square > SOLVED or hint:
        return Verdict(
            FAIR,
            f"The model lacks something: chi-square is {chi_square:.3g}. {error_bars}, which "
            f"allows for that.{hint}",
        )
    if uncertainty > GOOD_UNCERTAINTY / 3:
        return Verdict(
            FAIR, f"The model explains the images, but they hold little detail. {error_bars}."
        )
    return Verdict(GOOD, f"The model explains the images to their noise. {error_bars}.")
