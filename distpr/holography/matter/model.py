"""Holograms of one material, loaded onto the ranks."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distpr.clock import on_the_clock
from distpr.detector.calibration import Calibration
from distpr.fitting.starts import random_phases
from distpr.holography.geometry import Setup
from distpr.holography.keys import HolographyKeys
from distpr.holography.matter.filters import Filter, ctf_filter, paganin_filter
from distpr.holography.matter.findings import describe_phase, reading_notes
from distpr.holography.matter.powers import Powers
from distpr.holography.matter.reading import Descent
from distpr.holography.matter.settling import Settled, settle
from distpr.holography.matter.thin_object import PhaseTask
from distpr.holography.matter.transfer import classic_ridge
from distpr.holography.planes import Planes
from distpr.holography.preparation import Preparation, calibrate_holograms
from distpr.holography.registration import MOVABLE, register, require_enough_planes
from distpr.holography.tuning import is_automatic
from distpr.optics.unwrap import unwrap
from distpr.parallel.slabs import take_rows, transpose
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.solvers.milestones import announce
from distpr.solvers.recipe import parse_recipe
from distpr.transform.planner import Planner

MOST_ROUNDS = 10
"""In which `auto` learns the powers. Only a very strong object needs them all."""
RIPPLE = 0.3
"""The norm of what a random start adds to the CTF's vector, as a share of that one's."""


def load_matter(keys: HolographyKeys, planner: Planner, settings: Settings) -> "MatterModel | None":
    """Return the model of one material; None if that was not stated, and fails. Collective."""
    calibration = calibrate_holograms(keys, None, planner.comm)
    prepared = Preparation.of(keys, calibration, None, planner)
    if fitted := MOVABLE & set(settings.fit or ()):
        require_enough_planes(len(keys.used_planes), keys.distinct_distances, fitted)
        prepared = prepared.moved_to(
            _registered(prepared.setup, fitted, planner, settings), planner
        )
    settled = settle(keys, prepared.setup, planner, is_automatic=is_automatic(settings))
    if settled is None:
        return None
    announce("reading and planning the whole grid")
    return MatterModel(prepared, calibration, settled, planner, settings)


def _registered(setup: Setup, fitted: set[str], planner: Planner, settings: Settings) -> np.ndarray:
    """Return the places at which the planes fit a free wave best."""
    planes = Planes(setup, planner, settings)
    with on_the_clock():
        register(planes, planes.plane_wave(1.0), fitted)
    return planes.places


class MatterModel:
    """The model whose unknown is the phase. Implements `Model`, `Choosing` and `Prescribing`.

    A vector's scales follow from the ridge. Named methods have the classic one. `auto` learns its
    own on the way to the first guess, and a run keeps the `powers` for it among its choices.
    """

    ambiguities, automatic_recipe = None, "lbfgs:200@0.999998"

    def __init__(
        self,
        prepared: Preparation,
        calibration: Calibration,
        settled: Settled,
        planner: Planner,
        settings: Settings,
    ) -> None:
        self.keys, self.prepared, self.settled = prepared.keys, prepared, settled
        reading, self.last_method = settled.reading, parse_recipe(settings.method)[-1].name
        self.planes = Planes(prepared.setup.padded(reading.padding), planner, settings)
        self.thin = reading.thin_object(self.planes)
        self.descent = Descent(self.thin, reading, self.keys.strength)
        self.space, self.field_space = self.thin.space, self.planes.space
        self.classic = classic_ridge(
            self.planes, self.keys.strength * (self.keys.prior != ["none"])
        )
        self.powers: Powers | None = None
        self.descent.weigh(self.classic)
        self._starts_by_filter = parse_recipe(settings.method)[0].name in ("paganin", "ctf")
        self.notes = [*calibration.notes, *self.planes.measurements.notes, *prepared.notes]
        self.notes += reading_notes(self.keys, settled)
        self.estimates: dict[str, Any] = calibration.estimates | prepared.estimates
        self.estimates["padding"] = reading.padding
        if settled.ratio is not None:
            self.estimates["delta_beta"] = settled.ratio.value

    def choices(self) -> dict[str, Any]:
        return {"powers": self.powers and list(self.powers)}

    def adopt(self, choices: dict[str, Any]) -> None:
        powers = choices.get("powers") and Powers(*choices["powers"])
        if powers != self.powers:
            self.powers = powers
            self.descent.weigh(self.descent.ridge(powers) if powers else self.classic)

    def task(self, settings: Settings) -> "FilteringTask":
        misfit = self.planes.task(settings.changed(discrepancy="off")).objective
        return FilteringTask(self.thin, misfit, model=self)

    def filter(self, name: str) -> Filter:
        """Set up the direct method `paganin` or `ctf`."""
        return (
            paganin_filter(self.thin) if name == "paganin" else ctf_filter(self.thin, self.classic)
        )

    def prepare_approach(self) -> None:
        pass

    def transforms(self) -> int:
        return self.thin.transforms

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Return the vector of a stored phase, or else of the CTF. `auto` then learns its ridge."""
        descent, thin = self.descent, self.thin
        self.adopt({})
        if isinstance(start, Stack):
            return thin.vector(self._read_phase(start))
        if approach is None and self._starts_by_filter:
            return self.space.combine(self.space.new())
        if approach is None:
            x = thin.vector(ctf_filter(thin, self.classic, takes_logarithm=True)())
        else:
            powers = descent.first_powers()
            x = descent.start(powers)
        if start == "random":
            self._add_ripple(x, seed)
        if approach is not None:
            descent.errors = approach
            x, self.powers, _ = descent.learn(x, powers, MOST_ROUNDS)
        return x

    def _add_ripple(self, x: np.ndarray, seed: int) -> None:
        """Turn each frequency of a vector a little, at random."""
        for rows, place in self.space.rows.pieces(self.space.width):
            x[place] *= 1 + RIPPLE * np.exp(1j * random_phases(seed, rows, self.space.width))

    def _read_phase(self, stack: Stack) -> np.ndarray:
        """Return the map of a stored phase `[y, x]`, or of a stored wave's unwrapped one."""
        stack.require_shape(self.planes.spectrum.shape, {1}, "the holograms")
        pipeline, grid = self.planes.pipeline, self.thin.grid
        rows = pipeline.image_rows
        with rows.comm.together():
            values = np.nan_to_num(stack.read(0, rows.mine), posinf=0, neginf=0)
        if stack.is_complex:
            values = unwrap(np.angle(values), np.ones(values.shape, bool), rows)
        columns, real = transpose(values, rows, pipeline.columns), self.space.precision.real
        everyone = rows.comm.gather_all(grid.frame_columns)
        phase = grid.extended(take_rows(columns, pipeline.columns, everyone, real))
        # The images are scaled to their mean light, which a stored phase knows nothing of.
        light = grid.columns.total(
            np.exp(2 * self.thin.absorption * phase).sum(axis=1, dtype=float)
        )
        mean = light / (grid.columns.length * grid.pipeline.depth)
        return phase - float(np.log(mean) / (2 * self.thin.absorption))

    def read_field(self, stack: Stack) -> np.ndarray:
        if stack.is_complex:
            return self.planes.read_field(stack)
        with self.thin.wave(self.thin.vector(self._read_phase(stack))) as spectrum:
            return self.field_space.combine(self.field_space.new(), (1, spectrum))

    @contextmanager
    def field_of(self, x: np.ndarray) -> Iterator[np.ndarray]:
        with self.thin.wave(x) as spectrum:
            yield spectrum

    def describe(self, x: np.ndarray) -> Findings:
        is_direct = self.last_method in ("paganin", "ctf")
        findings = describe_phase(self.prepared, self.settled, self.thin, x, self.powers, is_direct)
        return replace(findings, tables=findings.tables | self.prepared.tables)


@dataclass(frozen=True, kw_only=True)
class FilteringTask(PhaseTask):
    """The task of a `MatterModel`. It also implements `solvers.direct.Filtering`."""

    model: MatterModel

    def filtered(self, name: str) -> np.ndarray:
        return self.thin.vector(self.model.filter(name)())
