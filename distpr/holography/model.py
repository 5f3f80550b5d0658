"""A holography problem loaded onto the ranks."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from distpr.clock import on_the_clock
from distpr.fitting.discrepancy import ChiSquare
from distpr.fitting.fit import FitTask
from distpr.fitting.priors import PenalisedMisfit
from distpr.fitting.starts import random_phases
from distpr.fitting.verdict import GOOD
from distpr.holography.annealing import Estimate, anneal_from_beam, clear_beam, outline
from distpr.holography.checks import Checks
from distpr.holography.keys import HolographyKeys
from distpr.holography.model_error import FlawedTask
from distpr.holography.planes import Planes
from distpr.holography.preparation import prepare_wave
from distpr.holography.registration import MOVABLE, drift, register, require_enough_planes
from distpr.holography.slow_changes import slow_changes
from distpr.holography.tilt import try_tilt
from distpr.holography.tuning import PriorRequest, is_automatic
from distpr.holography.verdict import AT_THE_NOISE, GOOD_SHARE, Evidence, judge_holograms
from distpr.holography.window import Window
from distpr.misfits import MISFITS
from distpr.optics.units import format_length
from distpr.optics.unwrap import unwrap
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.solvers.milestones import announce
from distpr.solvers.recipe import parse_recipe
from distpr.solvers.stopping import StopRules
from distpr.transform.planner import Planner

RIPPLE_CYCLES = 8
"""A random start has ripples of up to about this many cycles across the grid."""
OPERATORS_CHI_SQUARE = 0.6
"""Where Douglas-Rachford with proximity operators stops on two planes. Those have an unknown for
each datum, so part of the noise is fitted long before the slow changes of the phase are. From 1 to
1000 photons a pixel, the wave is best at a chi-square between 0.3 and 1."""
RIPPLE_WEAKNESS = 30
"""How many times weaker than the beam each frequency of that ripple is."""


class HolographyModel(Planes):
    """The planes of a whole problem, with the prior and the focus that were found for them."""

    def __init__(self, keys: HolographyKeys, planner: Planner, settings: Settings) -> None:
        self.keys, self.request = keys, PriorRequest.of(keys, settings)
        fitted = MOVABLE & set(settings.fit or ())
        require_enough_planes(len(keys.used_planes), keys.distinct_distances, fitted)
        calibration, self.prepared = prepare_wave(keys, self.request, planner)
        super().__init__(self.prepared.setup, planner, settings)

        self.tilt: np.ndarray | None = None
        self.notes = [*calibration.notes, *self.measurements.notes]
        if fitted:
            self._register(fitted)
        self.estimates: dict[str, Any] = calibration.estimates | self.prepared.estimates
        self.notes += self.prepared.notes
        self._carrier = self._find_carrier(settings) if not fitted else np.zeros(2, int)
        prior_was_left_open = keys.prior is None and is_automatic(settings)
        if self.request is None and prior_was_left_open:
            self.notes.append(
                f"Chose no prior: {keys.distinct_distances} distances settle the wave."
            )
        grid = min(round(axis.period) for axis in self.spectrum.axes)
        if warning := self.spectrum.medium.aliasing(abs(self.places[:, 0]).max(), grid):
            self.notes.append(warning)

    def _find_carrier(self, settings: Settings) -> np.ndarray:
        """Return the beam's tilt in whole cycles `[y, x]` across the grid, if `auto` finds one."""
        is_open = settings.method == "auto" and settings.start in (None, "flat")
        if not is_open or self.request is not None or self.keys.distinct_distances < 3:
            return np.zeros(2, int)
        with on_the_clock():
            frequency, rows = try_tilt(self.prepared.setup, self.planner)
        self.prepared, medium = replace(self.prepared, tried=rows), self.spectrum.medium
        cycles = np.rint(frequency * medium.sample * [axis.period for axis in self.spectrum.axes])
        if (2 * abs(cycles) + 2 > [axis.inputs for axis in self.spectrum.axes]).any():
            return np.zeros(2, int)
        if cycles.any():
            angle = np.hypot(*frequency) * medium.wavelength / medium.index
            self.notes.append(
                f"The beam is tilted by {1e3 * angle:.2g} mrad against the stage, so the phase has "
                "a slope. --fit tilt takes it out."
            )
        return cycles.astype(int)

    def _register(self, fitted: set[str]) -> None:
        """Fit the planes' places, note how far they moved, and tune any prior again."""
        nominal = self.places
        announce("registering the planes")
        with on_the_clock():
            register(self, self.first_guess("flat", 0), fitted)
        changes = self.places - nominal
        self.notes.append(
            f"Moved the planes by up to {np.hypot(*changes.T[1:]).max() / self.keys.binning:.3g} "
            f"pixels, and {format_length(abs(changes[:, 0]).max(), 3)} along the axis."
        )
        if fitted & {"shift", "tilt"} and self.keys.distinct_distances > 1:
            self.tilt = np.arctan(drift(self.places, nominal) * self.spectrum.medium.sample)
        self.prepared = self.prepared.moved_to(self.places, self.planner)

    @property
    def _tuned(self) -> Estimate | None:
        """The estimate that sets the prior in force, or None if there is no prior."""
        if self.request is None or self.prepared.tuning is None:
            return None
        estimate = self.prepared.tuning.estimate
        return replace(estimate, is_convex=estimate.is_convex or not self.request.is_automatic)

    def task(self, settings: Settings) -> FitTask:
        """Return the fit, with the prior in force and a stop at the noise that suits it."""
        task = super().task(settings)
        task = replace(
            task, discrepancy=task.discrepancy and self._stop(task.discrepancy, settings)
        )
        if (tuned := self._tuned) is None:
            return self._wary_of_model_error(task, settings)
        prior = tuned.prior(self)
        task = self.with_prior(task, prior)
        if not (self.keys.prior or self.keys.support):
            return task  # A prior that `auto` took on by itself is for FISTA alone.
        objective = PenalisedMisfit(task.objective, self.object_plane, prior)
        return replace(task, objective=objective)  # type: ignore[arg-type]

    def _wary_of_model_error(self, task: FitTask, settings: Settings) -> FitTask:
        """Return the task so that `auto` ends where it gains only on the model's flaws."""
        if settings.method != "auto" or not settings.tolerance or settings.stall != StopRules.stall:
            return task
        noise = self.noise_error or self._checks.most_noise_error
        sound = np.hypot(AT_THE_NOISE * noise, GOOD_SHARE * self.contrast)
        return FlawedTask(**vars(task), sound_error=float(sound))

    def _stop(self, rule: ChiSquare, settings: Settings) -> ChiSquare | None:
        """Return the stop at the noise (Morozov's principle) for this method and prior, if any."""
        if self.request is not None:
            # A prior keeps the noise out, so a run may converge. Only splitting needs telling when.
            is_needed = _uses_splitting(settings) or settings.discrepancy == "on"
            return replace(rule, waits=True) if is_needed else None
        has_operators = _uses_splitting(settings) and MISFITS[settings.misfit].stiffness is not None
        if has_operators and len(self.images) == 2:
            return replace(rule, factor=rule.factor * OPERATORS_CHI_SQUARE**0.5)
        return rule

    def firmness(self, settings: Settings) -> float:
        """Return the usual firmness, but 1 where a splitting method meets a prior.

        Splitting weighs the data against the prior by it.
        """
        return 1.0 if self.request and _uses_splitting(settings) else super().firmness(settings)

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Return a plane wave, or a rippled one, given the amplitude of the nearest plane.

        For `auto` with a prior, it is instead annealed.
        """
        if isinstance(start, Stack):
            return self.read_field(start)
        x = self.plane_wave(1.0)
        if start == "flat" and approach is not None:
            self.spectrum.plane_wave(self.pipeline, 1.0, x, self._carrier)
        if start == "random":
            periods = np.array([axis.period for axis in self.spectrum.axes])
            for rows, place in self.space.rows.pieces(self.space.width):
                y, z = self.spectrum.frequencies(rows)
                cycles = np.hypot(y * periods[0], z * periods[1]) / RIPPLE_CYCLES
                ripple = np.exp(1j * random_phases(seed, rows, self.space.width) - cycles**2)
                x[place] += (
                    ripple
                    * self.spectrum.medium.passes(y, z)
                    * periods.prod() ** 0.5
                    / RIPPLE_WEAKNESS
                )
        if (tuned := self._tuned) is None or approach is None:
            self.project(x, int(np.argmin(abs(self.places[:, 0]))))
            if tuned is not None:  # One hologram is now fitted exactly, which would end a run.
                self.object_plane.add_residual(tuned.prior(self), x, x, -1.0, chained=True)
            return x
        is_on_our_grid = self.prepared.setup.spectrum == self.spectrum
        if start == "flat" and self.prepared.has_the_whole_wave and is_on_our_grid:
            return self.space.combine(x, (1, tuned.x))
        beam = replace(clear_beam(self, tuned.choice), x=x)
        return anneal_from_beam(self, beam, is_convex=tuned.is_convex, errors=approach).x

    def describe(self, x: np.ndarray) -> Findings:
        tables, numbers = self.compare(x)
        maps = self._maps(x)
        evidence = self._evidence(x, tables, numbers.get("noise_error"))
        spread = float(np.hypot(self.spread(maps["phase"]), self.contrast))
        refits = evidence.left_free == "wave" and judge_holograms(evidence).grade == GOOD
        slow = slow_changes(self, x, evidence.error, spread, evidence.left_free, refits=refits)
        tables |= self.prepared.tables | {
            "widest_feature": np.array(slow.widest),
            "planes/shift": self.places[:, 1:] / self.keys.binning,
            "planes/flux": self.fluxes,
        }
        if self.tilt is not None:
            tables |= {"fitted/tilt_y": self.tilt[0, ...], "fitted/tilt_x": self.tilt[1, ...]}
        numbers |= {"wavelength": self.keys.wavelength, "sample": self.spectrum.medium.sample}
        return Findings(
            shape=self.spectrum.shape,
            rows=self.pipeline.image_rows.mine,
            maps=maps,
            tables=tables,
            numbers=numbers,
            verdict=judge_holograms(evidence, slow),
        )

    def _maps(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Return this rank's rows of the field, its phase in radians and its path in metres.

        The clear beam has phase zero, where a prior knows of one. Otherwise the mean has.
        """
        rows, field = self.pipeline.image_rows, self.spectrum.field(self.pipeline, x)
        mean = complex(*rows.total(np.array([field.real.sum(axis=1), field.imag.sum(axis=1)])))
        tuned = self._tuned
        knows_the_beam = tuned is not None and (tuned.choice.is_sparse or self.support is not None)
        field *= self.measurements.unit * (1 if knows_the_beam else np.exp(-1j * np.angle(mean)))
        if (beam := self.prepared.kept_beam) is not None:
            size = self.keys.binning
            for piece, place in rows.pieces(field.shape[1]):
                light = beam.read(0, range(piece.start // size, -(-piece.stop // size)))
                light = light.repeat(size, 0).repeat(size, 1)[piece.start % size :]
                field[place] *= np.sqrt(light[: len(piece)])
        phase = unwrap(np.angle(field), np.ones(field.shape, bool), rows)
        level = rows.total(phase.sum(axis=1, dtype=float)) / np.prod(self.spectrum.shape)
        phase -= 2 * np.pi * np.round(level / (2 * np.pi))
        return {"field": field, "phase": phase, "opd": phase * (self.keys.wavelength / (2 * np.pi))}

    @cached_property
    def _checks(self) -> Checks:
        return Checks(Window.of(self.prepared.setup, self.planner))

    def _evidence(
        self, x: np.ndarray, tables: dict[str, np.ndarray], noise_error: float | None
    ) -> Evidence:
        """Gather what the verdict on the spectrum `x` rests on."""
        tuned, tuning = self._tuned, self.prepared.tuning
        return Evidence(
            keys=self.keys,
            error=float(np.sqrt(np.mean(tables["plane_errors"] ** 2))),
            previews=tables,
            noise_error=noise_error,
            grain=self.grain(x),
            free_area=self.spectrum.area_in_reach(float(np.ptp(self.places[:, 0]))),
            tuning=tuning,
            choice=tuned.choice if tuned else None,
            outline=outline(self, replace(tuned, x=x)) if tuned else None,
            checks=self._checks,
        )


def _uses_splitting(settings: Settings) -> bool:
    """Return whether the recipe has a splitting method: Douglas-Rachford or PPXA."""
    return any(step.name in ("dr", "ppxa") for step in parse_recipe(settings.method))
