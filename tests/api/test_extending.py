"""A user's own method and misfit."""

import runpy
from dataclasses import dataclass
from unittest.mock import patch

import numpy as np
import pytest
from launching import ROOT, distpr_command, on_ranks, succeeded
from reference import complex_noise, derivative, disc_case, field_distance, solver_for
from resuming import EXACT, assert_same_result, signal_at
from telescope import Telescope

import distpr
from distpr.api import extending
from distpr.misfits import MISFITS
from distpr.solvers import METHODS

EXAMPLE = ROOT / "examples" / "own_method.py"
SETTINGS = {"method": "sequential:1,bb[longest=7,misfit=huber]", "iterations": 9, **EXACT}


@pytest.fixture(autouse=True)
def example():
    with patch.dict(METHODS), patch.dict(MISFITS):
        yield runpy.run_path(str(EXAMPLE))


def stop_the_example(comm, output):
    with patch.dict(METHODS), patch.dict(MISFITS), pytest.raises(distpr.Interrupted):
        runpy.run_path(str(EXAMPLE))
        distpr.solve(disc_case().problem(), output=output, progress=signal_at(4), **SETTINGS)


@pytest.mark.parametrize("ranks", [3])
def test_they_run_distributed_and_resume_bit_for_bit(ranks, tmp_path):
    on_ranks(ranks, stop_the_example, output := tmp_path / "result.h5")
    resumed = distpr.solve(disc_case().problem(), output=output, resume=True, **SETTINGS)
    assert_same_result(resumed, distpr.solve(disc_case().problem(), **SETTINGS))
    assert "longest = 7" in distpr.read_result(output).settings


def test_they_solve_a_bare_wavefront_and_an_instrument():
    case, telescope = disc_case(), Telescope(width=25, pixels=27, modes=8)
    result = distpr.solve(case.problem(), method="bb", misfit="huber")
    assert field_distance(result.field, case.field) < 1e-4
    assert distpr.solve(case.problem(), method="bb[longest=0.1]", iterations=30).error > 1e-3
    assert telescope.miss(distpr.solve(telescope.problem(), misfit="huber")) < 0.01


def test_a_misfit_has_the_gradient_and_the_hessian_of_its_values():
    mask = complex_noise(2, (3, 48, 48)).real > 1
    solver = solver_for(disc_case().problem(mask=mask), method="newton", misfit="huber", seed=1)
    x, objective = solver.begin().state.x, solver.task.objective
    direction, product = complex_noise(3, x.shape) * (x != 0), np.empty_like(x)

    def along(step):
        gradient = np.empty_like(x)
        return objective.evaluate(x + step * direction, gradient).value, gradient

    slope = derivative(lambda step: along(step)[0], 1e-6)
    assert np.vdot(along(0)[1], direction).real == pytest.approx(slope, rel=1e-5)
    with objective.hessian(x) as multiply:
        multiply(direction, product)
    assert field_distance(product, derivative(lambda step: along(step)[1], 1e-6)) < 1e-5


@pytest.mark.parametrize("ranks", [2])
def test_a_plugin_joins_a_study_from_the_command_line(ranks, scene, tmp_path):
    flags = "--starts 2 --method lbfgs --method bb[misfit=huber] --no-figure --plugin"
    succeeded(distpr_command(ranks, "trials", scene, *flags.split(), EXAMPLE, cwd=tmp_path))
    assert list(distpr.read_study(tmp_path / "study.h5").table["successes"]) == [2, 2]


def test_mistakes_are_explained(example, tmp_path):
    method, problem = example["BarzilaiBorwein"], disc_case().problem()

    @dataclass(frozen=True)
    class Forgetful(method):
        def start(self, task, x):
            state = super().start(task, x)
            state.momentum = 0.5
            return state

    distpr.register_method("forgetful", Forgetful)
    distpr.register_misfit("lone", lambda model, measured: model - measured)
    (plugin := tmp_path / "plugin.py").write_text("import distpr\nundefined\n")
    often = {"output": tmp_path / "result.h5", "checkpoint_every": 1e-9}
    mistakes = {
        "distpr's own": lambda: distpr.register_method("hio", method),
        "lower-case": lambda: distpr.register_method("My Method", method),
        "derives from": lambda: distpr.register_method("mine", method()),
        "no `start`": lambda: distpr.register_method("mine", distpr.Method),
        "would lose `momentum`": lambda: distpr.solve(problem, method="forgetful", **often),
        "two arrays": lambda: distpr.solve(problem, method="lbfgs", misfit="lone"),
        "no key 'longer'": lambda: distpr.solve(problem, method="bb[longer=1]"),
        "line 2. NameError": lambda: extending.load_plugin(plugin),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(distpr.InputError, match=message):
            mistake()
