"""A scene loaded onto the ranks, which share its patches."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NoReturn

import numpy as np

from distpr.contest.dealing import dealt
from distpr.detector.calibration import calibrate
from distpr.errors import InputError
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.parallel.space import parameter_space
from distpr.precision import SINGLE
from distpr.schema.problem import Findings
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack, centred
from distpr.solvers.milestones import milestone
from distpr.transform.planner import Planner
from distpr.wavefront.chain.chain import Chain, Estimate
from distpr.wavefront.chain.loading import modelled_instrument
from distpr.wavefront.chain.rendering import Renderer
from distpr.wavefront.chain.start import (
    TILTS,
    requested_unknowns,
    with_phase,
    zernikes,
    zernikes_above,
)
from distpr.wavefront.geometry.framing import about_the_axis
from distpr.wavefront.geometry.pupil import Pupil, without_aliasing
from distpr.wavefront.migrations.unknowns import sizes_in_patch
from distpr.wavefront.scene.candidates import search, starts
from distpr.wavefront.scene.findings import Patches, describe_scene
from distpr.wavefront.scene.misfit import SceneMisfit
from distpr.wavefront.scene.patch import SOLVED, Patch, register
from distpr.wavefront.scene.refits import (
    MORE_MODES,
    SEARCH,
    WHITE_NOISE,
    Attempt,
    readings,
    refit,
    refitted_count,
)
from distpr.wavefront.scene.tiling import Tile, tiles

LAST_BASIC_ZERNIKE = 22
"""An automatic basis always fits the modes up to this one, the secondary spherical aberration."""
LAST_ZERNIKE = 37
"""It may go on to this one, the tertiary spherical aberration."""
SPREAD = 20.0
"""In lambda / D: how far beyond the defocus a point's light is followed."""
LEAST_DIVERSITY = 0.1
"""The known phase, in radians RMS, by which some image must differ from the first."""
LEAST_SIGNAL = 0.002
"""The share of a patch's frequencies at which the scene must stand out from the noise."""


class SceneModel:
    """A scene's model: it implements `Model`, and for the method `patches` its `Task`.

    A vector's tail has a row for each patch: see `Patches`.
    """

    ambiguities = discrepancy = refinement = None
    smooth = True
    least_gain = 0.0

    def __init__(self, pupil: Pupil, planner: Planner, settings: Settings) -> None:
        keys, self._comm, self._settings = pupil.keys, planner.comm, settings
        if not keys.is_automatic(settings) or "pixels" in keys.basis_for(settings):
            raise InputError(
                "A scene is solved patch by patch, for modes, by the method auto. Leave --method "
                'out, and for a finer basis set pupil.basis = "zernike:66".'
            )
        pupil, optics = without_aliasing(pupil, planner.comm, is_modelled=True), pupil.optics
        calibration = calibrate(
            keys, keys.images.frame, planner.comm, find_background=False, band=np.inf
        )
        self._detector, self.estimates = calibration.detector, calibration.estimates
        self.notes = calibration.notes
        self.estimates["basis"] = keys.basis_for(settings)
        rows, columns = (
            centred(min(n, have), have)
            for n, have in zip(keys.frame, keys.images.frame, strict=True)
        )
        self.window, self.tiles = (rows, columns), tiles((rows, columns), optics.sampling)
        reach = optics.reach().max()
        half = min(round(reach + SPREAD * optics.sampling), max(map(len, self.tiles[0])) // 2)
        self._margin = min(round(reach + SPREAD / 3 * optics.sampling), half)
        names = keys.basis_for(settings)
        framing = about_the_axis((2 * half + 1, 2 * half + 1), len(keys.used_planes))
        alone = replace(planner, comm=Communicator(), precision=SINGLE, threads=1)
        with planner.comm.together():
            names = (f"zernike:{LAST_ZERNIKE}",) if names == ("auto",) else names
            self.instrument = instrument = modelled_instrument(pupil, framing, names)
            self._require_diversity()
        self._chain = planner.comm.root_first(
            lambda: Chain(instrument, instrument.exact(1.0), alone, as_one_batch=True)
        )
        parameters = instrument.parameters
        self.free = parameters.named("modes", "bleaching", "plane flux", "drift", "plane shift")
        self.free = (self.free & ~zernikes(instrument, *TILTS)) | requested_unknowns(
            instrument, settings
        )
        self.free &= ~parameters.named("background", "plane background")
        has_automatic_basis = keys.basis_for(settings) == ("auto",)
        higher = zernikes_above(instrument, LAST_BASIC_ZERNIKE)
        self._higher = higher & has_automatic_basis
        self._most_free, self.free = self.free, self.free & ~self._higher
        self._attempts: list[Attempt] = []
        self._ahead: dict[int, np.ndarray] = {}
        self._renderer = Renderer(instrument, planner, unit=1.0, flux=1.0)
        self.field_space, self.read_field = self._renderer.space, self._renderer.read_field
        size = len(self.tiles) * Patches.row_size(parameters.size)
        self.space = parameter_space(planner.comm, size, ordered_sums=True)
        self.space.blocks = sizes_in_patch(parameters.sizes, Patches.row_size(0))

    def _require_diversity(self) -> None:
        instrument, planes = self.instrument, list(range(len(self.instrument.framing.cuts)))
        grid, known = instrument.grid, instrument.diversity(planes, instrument.grid)
        shapes = np.array([2 * np.pi * grid.rho**2, instrument.optics.sag(grid.rho)])
        phases = np.tensordot(known.defocus, shapes, 1) + (0 if known.maps is None else known.maps)
        if (phases - phases[0])[:, grid.aperture > 0].std(axis=1).max() < LEAST_DIVERSITY:
            raise InputError(
                "The images of a scene must differ by a known phase, and these hardly do. Record "
                "one with about a wave of defocus, and give each one's in optics.defocus."
            )

    def _images(self, tile: Tile) -> np.ndarray:
        """Return a tile's calibrated images `[image, y, x]`, with NaN at the bad pixels."""
        planes = range(len(self._detector))
        return np.array(
            [self._detector.intensity(m, tile[0])[:, as_slice(tile[1])] for m in planes]
        )

    def patch(self, images: np.ndarray) -> Patch | None:
        """Return the fit of these images, or None if no scene stands out from their noise."""
        if not np.isfinite(images).any(axis=(1, 2)).all():
            return None
        patch = self._new_patch(images, self.free)
        signal = patch.stage.signal(patch.psfs(self.instrument.parameters.default))
        return patch if signal >= LEAST_SIGNAL else None

    def _new_patch(self, images: np.ndarray, free: np.ndarray) -> Patch:
        cutoff = 2 * max(self.instrument.optics.cycles) * max(self.instrument.optics.keys.rates)
        patch = Patch(self._chain, SceneMisfit(images, self._margin, cutoff), free)
        patch.stage.update(patch.psfs(self.instrument.parameters.default), steps=0)
        return patch

    def task(self, settings: Settings) -> "SceneModel":
        return self

    @property
    def objective(self) -> NoReturn:
        raise InputError("A scene is solved by the method auto alone. Leave --method out.")

    constraints = objective

    def choices(self) -> dict[str, Any]:
        return {
            "has_higher_modes": bool((self.free & self._higher).any()),
            "attempts": [list(each) for each in self._attempts],
        }

    def adopt(self, choices: dict[str, Any]) -> None:
        self.free = (
            self._most_free if choices["has_higher_modes"] else self._most_free & ~self._higher
        )
        self._attempts = [Attempt(*each) for each in choices.get("attempts", ())]
        self._ahead = {}

    def prepare_approach(self) -> None:
        pass

    def transforms(self) -> int:
        return int(sum(self._comm.gather_all(self._chain.transforms)))

    def cost(self) -> tuple[int, int]:
        return int(sum(self._comm.gather_all(self._chain.evaluations))), self.transforms()

    def _patches(self, x: np.ndarray) -> Patches:
        return Patches(self.space.tail(x).reshape(len(self.tiles), -1))

    def first_guess(
        self, start: str | Stack, seed: int, approach: list[float] | None = None
    ) -> np.ndarray:
        """Search the middle patch, and return a vector in which all patches start from its fit."""
        instrument, first = self.instrument, self.instrument.parameters.default
        if isinstance(start, Stack):
            phase = self._renderer.polar(self.read_field(start)).phase
            first = with_phase(instrument, instrument.pupil, first, phase, self.free)
        patches = Patches(np.zeros((len(self.tiles), Patches.row_size(first.size))))
        self.adopt({"has_higher_modes": False})

        found = milestone("the middle patch", lambda: self._begin(first, start, seed))
        # An older checkpoint's note has no attempts.
        patches.values[:], patches.rivals[:], has_higher_modes, *attempts = found
        self.adopt({"has_higher_modes": has_higher_modes, "attempts": attempts})
        if approach is not None and self._attempts:
            approach.extend(self._attempts[0].errors)
        x = self.space.combine(self.space.new())
        self.space.set_tail(x, patches.rows.ravel())
        return x

    def _begin(self, first: np.ndarray, start: str | Stack, seed: int) -> tuple:
        """Search the innermost patch with a scene, and refit its answer. Collective.

        Returns the unknowns, their rival's distance, whether the higher modes are needed, and then
        each attempt as a list.
        """
        instrument, comm = self.instrument, self._comm
        with comm.together():
            if (number := next(self._with_a_scene(), None)) is None:
                raise InputError(
                    f"{instrument.optics.keys.images.name} shows no contrast beyond its noise, so "
                    "it holds no trace of the wavefront. Record a scene with detail, or more light."
                )
            images = self._images(self.tiles[number])
            first = self._registered(first, images)
        if isinstance(start, Stack) or not self._settings.iterations:
            return first, 0.0, False
        entries, rival = search(
            comm,
            partial(self._new_patch, images, self.free),
            starts(instrument, self.free, first, seed, is_flat=start == "flat"),
            instrument.parameters.named("modes"),
        )
        tried = [
            Attempt(e.name, SEARCH, number, e.score, e.state.values.tolist(), e.state.errors)
            for e in entries
        ]
        best, refits = self._refit_the_search(tried[0])
        has_higher_modes = self.choices()["has_higher_modes"]
        return np.array(best.values), rival, has_higher_modes, *map(list, tried + refits)

    def _with_a_scene(self, first: int = 0) -> Iterator[int]:
        """Yield the numbers of the patches that show a scene, from this one outward."""
        return (n for n in range(first, len(self.tiles)) if self.patch(self._images(self.tiles[n])))

    def _registered(self, values: np.ndarray, images: np.ndarray) -> np.ndarray:
        """Return the values with the shifts that the images show, to a whole pixel."""
        parameters, optics = self.instrument.parameters, self.instrument.optics
        band = 0.5 / (np.ptp(optics.reach()) + 3 * optics.sampling)
        shifts = register(images, int(optics.reach().argmin()), band)
        for name, wanted in zip(
            ("shift_y", "shift_x"), (shifts - shifts.mean(axis=0)).T, strict=True
        ):
            values = parameters.fitting(name, wanted, values, self.free)
        return values

    def _refit_the_search(self, best: Attempt) -> tuple[Attempt, list[Attempt]]:
        """Return the fit that all patches start from, and its refits if it leaves more than noise.

        The first refit shows whether the higher modes are needed. Then they are freed for all.
        """

        def needs_higher_modes(refits: list[Attempt]) -> bool:
            return any(e.name == MORE_MODES and e.explains(best.chi_square) for e in refits[:1])

        count = refitted_count(len(self.tiles)) if best.chi_square > SOLVED else 1
        with self._comm.together():
            others = list(islice(self._with_a_scene(best.patch + 1), count - 1))
        values = dict.fromkeys([best.patch, *others], np.array(best.values))
        refits = self._refit(values, best.chi_square, is_enough=needs_higher_modes)
        if not needs_higher_modes(refits):
            return best, refits
        self.adopt({"has_higher_modes": True})
        finer = refits[0]._replace(stage=SEARCH)
        return finer, [finer, *self._refit_the_search(finer)[1]]

    def _refit(
        self, values: dict[int, np.ndarray], chi_square: float, **options: Any
    ) -> list[Attempt]:
        """Refit the patches with these numbers, in the ways that their chi-square calls for."""
        return refit(
            self._comm,
            lambda number, free: self._new_patch(self._images(self.tiles[number]), free),
            readings(self.instrument, self.free, self._most_free, chi_square),
            values,
            self.free & self.instrument.parameters.named("modes"),
            **options,
        )

    @property
    def pieces(self) -> int:
        return len(self.tiles)

    @property
    def is_more_at_hand(self) -> bool:
        return bool(self._ahead)

    def solve_more(self, x: np.ndarray) -> bool:
        """Fill in the next waiting patch, and return whether any was waiting. Collective.

        The ranks solve the following ones at the same time, and those are kept for the next calls.
        So the iterations are the same on any number of ranks.
        """
        patches, comm = self._patches(x), self._comm
        if not (waiting := np.flatnonzero(patches.states == Patches.WAITING).tolist()):
            return False
        if waiting[0] not in self._ahead:
            # Too few to occupy all ranks join the turn before, so that none waits in between.
            numbers = waiting if len(waiting) < 2 * comm.size else waiting[: comm.size]
            copy = Patches(patches.rows.copy())
            rows = dealt(comm, [partial(self._solve, copy, n) for n in numbers])
            self._ahead = dict(zip(numbers, rows, strict=True))
        patches.rows[waiting[0]] = self._ahead.pop(waiting[0])
        self.space.set_tail(x, patches.rows.ravel())
        return True

    def _solve(self, patches: Patches, number: int) -> np.ndarray:
        """Fit one patch, and fill in its row. Returns that row."""
        if (patch := self.patch(self._images(self.tiles[number]))) is None:
            patches.states[number] = Patches.EMPTY
            return patches.rows[number]
        fit = patch.polish(patches.values[number].copy())
        patches.values[number], patches.variances[number] = fit.values, patch.variances(fit)
        patches.states[number], patches.chi_squares[number] = Patches.SOLVED, fit.chi_square
        patches.errors[number] = fit.errors[-1]
        if fit.chi_square > SOLVED:
            patches.unexplained[number] = patch.unexplained(fit)
        return patches.rows[number]

    def error(self, x: np.ndarray) -> float:
        """Return the images' RMS residual over their contrast, in the patches that are solved."""
        patches = self._patches(x)
        errors = patches.errors[patches.states == Patches.SOLVED]
        return float(np.sqrt(np.mean(errors**2))) if errors.size else 1.0

    @contextmanager
    def field_of(self, x: np.ndarray) -> Iterator[np.ndarray]:
        field = self.field_space.new()
        field[:] = self._renderer.field(Estimate(self._patches(x).mean()))
        yield field
        self.field_space.release(field)

    def describe(self, x: np.ndarray) -> Findings:
        patches, comm = self._patches(x), self._comm
        mine: list[tuple[int, np.ndarray, np.ndarray | None]] = []
        with comm.together():
            for number in range(comm.rank, len(self.tiles), comm.size):
                has_pictures = any(pictures is not None for _, _, pictures in mine)
                mine.append(self._restored(patches, number, is_shown=not has_pictures))
        restored = sorted(
            (each for part in comm.gather_all(mine) for each in part), key=lambda e: e[0]
        )
        objects = [(self.tiles[number], scene) for number, scene, _ in restored]
        pictures = next(each for _, _, each in restored if each is not None)
        attempts = self._attempts + self._missing_refits(patches)
        return describe_scene(
            self._renderer,
            self.instrument,
            self.free,
            patches,
            attempts,
            objects,
            self.window,
            pictures,
        )

    def _missing_refits(self, patches: Patches) -> list[Attempt]:
        """Refit some solved patches, if that is needed and the first guess did not. Collective."""
        is_done = any(each.name == WHITE_NOISE for each in patches.refits_among(self._attempts))
        if is_done or patches.chi_square() <= SOLVED:
            return []
        numbers = np.flatnonzero(patches.kept)[: refitted_count(len(self.tiles))].tolist()
        return self._refit({n: patches.values[n] for n in numbers}, patches.chi_square())

    def _restored(
        self, patches: Patches, number: int, *, is_shown: bool
    ) -> tuple[int, np.ndarray, np.ndarray | None]:
        """Return a patch's number, its object `[y, x]`, and the pictures for the preview.

        Those are `[data or model, image, y, x]` if the patch `is_shown` and holds a scene.
        """
        images = self._images(self.tiles[number])
        if (patch := self.patch(images)) is None:
            return number, np.nan_to_num(np.ma.masked_invalid(images).mean(axis=0).filled(0)), None
        # The planes' mean place is zero. Each object is moved to the place of the sharpest image.
        patch.stage.update(psfs := patch.settle(patches.values[number]))
        parameters, sharpest = self.instrument.parameters, self.instrument.optics.reach().argmin()
        shift = [
            parameters.input(name, patches.values[number])[sharpest]
            for name in ("shift_y", "shift_x")
        ]
        scene, models = patch.stage.restored(psfs, shift)
        return number, scene.astype(np.float32), np.array([images, models]) if is_shown else None
