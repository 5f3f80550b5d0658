"""Tests of `distpr.fitting.discrepancy`."""

import numpy as np
import pytest
from reference import disc_case, solver_for

import distpr


@pytest.mark.slow
@pytest.mark.parametrize("start, outside", [("flat", "zero"), ("flat", "free"), ("random", "free")])
@pytest.mark.parametrize("snr", [10, 20, 30])
@pytest.mark.parametrize("name", ["annular", "von-karman"])
def test_the_discrepancy_stop_is_near_the_least_error(name, snr, start, outside, tmp_path):
    path = distpr.simulate(name, tmp_path, noise="poisson", snr=snr)
    problem = distpr.load(path, {"pupil.outside": outside})
    settings = {"method": "lbfgs-wolfe", "misfit": "amplitude-sqrt", "iterations": 150}
    settings |= {"truth": tmp_path / "truth.h5", "start": start}
    errors = distpr.solve(problem, tolerance=0, **settings).arrays["history/truth_error"]
    assert distpr.solve(problem, **settings).truth_error <= 1.25 * errors.min()


@pytest.mark.slow
@pytest.mark.parametrize("photons, sigma", [(0.3, 0), (30, 2)])
def test_the_truth_has_a_discrepancy_of_one_and_a_run_stops_there(photons, sigma):
    case, generator = disc_case((128, 128)), np.random.default_rng(0)
    counts = generator.normal(generator.poisson(photons * case.images), sigma)
    problem = case.problem(counts, read_noise=sigma, amplitude="free")
    solver = solver_for(problem)
    truth = solver.model.read_field(distpr.schema.stacks.Stack.of(case.field * photons**0.5, ""))
    assert solver.task.discrepancy.ratio(truth) == pytest.approx(1, abs=0.1)
    settings = {"method": "lbfgs", "misfit": "poisson"}
    stopped, unstopped = (distpr.solve(problem, discrepancy=d, **settings) for d in (None, False))
    assert stopped.stop_reason == "discrepancy" and stopped.iterations < unstopped.iterations
