"""Refining where the planes lie, by fitting their distances and shifts together with the wave."""

from dataclasses import dataclass, replace

import numpy as np

from distpr.errors import InputError
from distpr.fitting.fit import FitTask, ImageFit
from distpr.fitting.terms import term_totals
from distpr.holography.spectrum import Spectrum
from distpr.parallel.space import TailedSpace
from distpr.schema.settings import Settings
from distpr.solvers.interfaces import Evaluation
from distpr.solvers.loop import run_recipe
from distpr.transform.pipeline import Pipeline

APPROACH, REFINEMENT = "averaged:5", "lbfgs:60"


@dataclass(frozen=True)
class _Joint:
    """The objective on a wave and the changes of the places, which count in `steps`."""

    plain: FitTask
    spectrum: Spectrum
    space: TailedSpace
    nominal: np.ndarray
    steps: np.ndarray

    def place_planes(self, vector: np.ndarray) -> np.ndarray:
        places = self.nominal + self.steps * self.space.tail(vector).reshape(self.nominal.shape)
        for image, place in zip(self.plain.fit.images, places, strict=True):
            assert image.phasor is not None and isinstance(image.pipeline, Pipeline)
            image.phasor[:] = self.spectrum.phasor(image.pipeline, place)
        return places

    def evaluate(self, vector: np.ndarray, gradient: np.ndarray) -> Evaluation:
        self.place_planes(vector)
        waves, parts = self.plain.space, self.plain.objective.parts
        x, total, own = (
            self.space.body(vector),
            waves.combine(self.space.body(gradient)),
            waves.new(),
        )
        slopes = []
        for term, sweeps in parts:
            term.apply(sweeps.gradient, x)
            term.add_back(waves.combine(own), 1 / len(parts))
            waves.combine(total, (1, total), (1, own))
            slopes.append(_moments(self.plain, self.spectrum, (own * x.conj()).imag, 1))
        waves.release(own)
        self.space.set_tail(gradient, (self.steps * slopes).ravel())
        misfits, squared = term_totals([term for term, _ in parts])
        return Evaluation(misfits.mean() / 2, self.plain.fit.residuals.error(squared), 1.0)


def _moments(task: FitTask, spectrum: Spectrum, density: np.ndarray, power: int) -> np.ndarray:
    """Sums over the spectrum of a density times a power of each of the phase's rates."""
    rows = task.space.rows
    rates = spectrum.phase_rates(rows.mine)
    return rows.total(np.array([(density * rate**power).sum(axis=1) for rate in rates]))


def register(
    fit: ImageFit, spectrum: Spectrum, nominal: np.ndarray, x: np.ndarray, settings: Settings
) -> np.ndarray:
    """The best places, to which it also moves the images. The one nearest distance 0 stays."""
    if len(nominal) < 3:
        raise InputError(
            "Two holograms can be fitted wherever they lie. Leave shift and distance out of "
            "solver.fit, or give three planes or more."
        )
    plain = fit.task(Settings(discrepancy="off", precision=settings.precision).resolved())
    x = run_recipe(plain, APPROACH, x).x
    wanted = [name in (settings.fit or ()) for name in ("distance", "shift", "shift")]
    curvatures = _moments(plain, spectrum, abs(x) ** 2, 2) / (2 * len(nominal))
    steps = np.tile(wanted / np.sqrt(curvatures + 1e-30), (len(nominal), 1))
    steps[np.argmin(abs(nominal[:, 0]))] = 0

    space = TailedSpace(fit.space.rows, fit.space.width, fit.space.precision, nominal.size)
    joint, vector = _Joint(plain, spectrum, space, nominal, steps), space.combine(space.new())
    space.body(vector)[:] = x
    task = replace(plain, space=space, objective=joint)  # type: ignore[arg-type]
    return joint.place_planes(run_recipe(task, REFINEMENT, vector, memory=8).x)
