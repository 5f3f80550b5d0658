"""The methods against plain NumPy and dense linear algebra; recipes and stop rules."""

from types import SimpleNamespace

import numpy as np
import pytest
from reference import complex_noise, disc_case, field_distance, solver_for
from scipy.optimize import brentq

import distpr
from distpr.solvers.descent import Point, backtrack
from distpr.solvers.interfaces import Evaluation
from distpr.solvers.lbfgs import TrustRegionLbfgs
from distpr.solvers.recipe import Step, parse_recipe
from distpr.solvers.stopping import Halt
from distpr.solvers.trust_region import QuadraticModel

CASE = disc_case((33, 40))
START = CASE.aperture * np.exp(1j * np.angle(complex_noise(0, CASE.aperture.shape)))


@pytest.mark.parametrize("outside", ["zero", "free"])
def test_averaged_projections_are_equation_59(outside):
    gammas, alpha, u = np.array([3, 1, 2, 0.5]) / 6.5, 1.4, START
    for _ in range(4):
        projections = [CASE.project_on_pupil(u), *(CASE.project(u, m) for m in range(3))]
        u = (1 - alpha) * u + alpha * np.tensordot(gammas, projections, 1)
        u = u * CASE.aperture if outside == "zero" else u
    settings = {"relaxation": alpha, "pupil_weight": 3, "plane_weights": [1, 2, 0.5]}
    problem = CASE.problem(outside=outside)
    result = distpr.solve(problem, method="averaged", iterations=4, start=START, **settings)
    assert field_distance(result.field, u) < 1e-11
    assert (result.iterations, result.evaluations, result.ffts) == (4, 5, 30)


@pytest.mark.parametrize("alpha", [1.0, 0.7])
def test_sequential_projections_are_equation_60(alpha):
    u = START
    for plane in [0, 1, 2] * 3:
        u = u + alpha * (CASE.project(u, plane) - u)
        u = u + alpha * (CASE.project_on_pupil(u) - u)
    problem = CASE.problem(outside="free")
    result = distpr.solve(problem, method="sequential:3", start=START, relaxation=alpha)
    assert field_distance(result.field, u) < 1e-11


def dense_bfgs(pairs):
    s, y = pairs[-1]
    matrix = (y @ y) / (s @ y) * np.eye(s.size)
    for s, y in pairs:
        matrix += np.outer(y, y) / (y @ s) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
    return matrix


@pytest.mark.parametrize("fraction", [np.inf, 0.9, 0.3, 1e-3])
@pytest.mark.parametrize("seed, size, memory", [(0, 30, 4), (1, 30, 1), (2, 5, 4), (3, 50, 8)])
def test_the_trust_region_step_matches_a_dense_solve(seed, size, memory, fraction):
    generator = np.random.default_rng(seed)
    root = generator.standard_normal((size, size))
    steps = generator.standard_normal((memory, size)) * np.geomspace(1, 1e-6, memory)[:, None]
    pairs = [(s, (root @ root.T + np.eye(size)) @ s) for s in steps]
    matrix, g = dense_bfgs(pairs), generator.standard_normal(size)

    def dense(tau):
        return -np.linalg.solve(matrix + tau * np.eye(size), g)

    radius = fraction * np.linalg.norm(dense(0))
    tau = 0 if fraction > 1 else brentq(lambda t: np.linalg.norm(dense(t)) - radius, 0, 1e9)

    basis = np.array([*(vector for pair in pairs for vector in pair), g])
    model = QuadraticModel(basis @ basis.T)
    coefficients = model.minimum(radius)
    step = coefficients @ basis
    assert np.linalg.norm(step - dense(tau)) < 1e-9 * np.linalg.norm(step)
    assert model.change(coefficients) == pytest.approx(g @ step + step @ matrix @ step / 2)
    assert model.length(coefficients) == pytest.approx(np.linalg.norm(step))


def test_lbfgs_keeps_a_true_gram_matrix_and_never_climbs():
    solver, method = solver_for(CASE.problem(), seed=1), TrustRegionLbfgs(memory=3)
    task, state = solver.task, method.start(solver.task, solver.begin().state.x)
    for iteration in range(25):
        before = state.value
        method.step(task, state)
        basis = np.array([vector.ravel() for vector in (*state.pairs, state.gradient)])
        gram = (basis.conj() @ basis.T).real
        # A stored step is a difference of iterates, and carries their rounding.
        rounding = np.finfo(float).eps * np.linalg.norm(state.x) * np.sqrt(gram.max())
        assert np.allclose(state.gram, gram, rtol=0, atol=1e-12 * gram.max() + rounding)
        assert state.value < before
        assert len(state.pairs) <= 2 * min(3, iteration + 1)


def toy_task(function):
    def evaluate(x, gradient):
        value, gradient[:] = function(x)
        return Evaluation(value, value, 1.0)

    return SimpleNamespace(
        space=solver_for(CASE.problem()).model.space, objective=SimpleNamespace(evaluate=evaluate)
    )


def test_backtracking_takes_the_longest_halving_that_decreases_enough():
    task = toy_task(lambda x: (np.vdot(x, x).real / 2, x))
    point = Point.at(task, np.ones_like(task.space.new()))
    trial, length = backtrack(task, point, [(-1, point.gradient)], -2 * point.value, 20.0)
    assert length == 1.25
    assert np.allclose(trial.x, -0.25)


def test_a_line_search_into_nan_halts_at_its_best_point():
    task = toy_task(lambda x: (1.0 if (x == 1).all() else np.nan, x))
    point = Point.at(task, np.ones_like(task.space.new()))
    with pytest.raises(Halt):
        backtrack(task, point, [(-1, point.gradient)], -1.0, 1.0)
    assert point.value == 1 and (point.x == 1).all()


def test_a_recipe_expands_its_repeats():
    steps = parse_recipe("2*(Sequential:20, 2*averaged:3),lbfgs")
    assert steps == [Step("sequential", 20), Step("averaged", 3), Step("averaged", 3)] * 2 + [
        Step("lbfgs")
    ]


@pytest.mark.parametrize(
    "text",
    ["", "lbfgs:", "lbfgs:0", "2*(lbfgs", "lbfgs)", "3", "lbfgs,,", "lbfgs:-1", "9999*9999*lbfgs"],
)
def test_a_malformed_recipe_is_refused(text):
    with pytest.raises(distpr.InputError, match="Cannot read the recipe"):
        parse_recipe(text)


def test_each_stop_rule_has_its_name():
    noisy = CASE.problem(
        CASE.images * np.random.default_rng(0).uniform(0.5, 1.5, CASE.images.shape)
    )
    capped = distpr.solve(CASE.problem(), method="sequential:5,lbfgs:5", iterations=7)
    assert (capped.stop_reason, capped.iterations, len(capped.history)) == ("iterations", 7, 7)
    loose = distpr.solve(CASE.problem(), method="sequential", tolerance=0.01)
    assert loose.stop_reason == "tolerance" and 1e-4 < loose.error < 0.01
    stalled = distpr.solve(noisy, method="sequential")
    assert stalled.stop_reason == "stalled"
    endless = distpr.solve(
        noisy, method="sequential", tolerance=0, iterations=stalled.iterations + 9
    )
    assert endless.stop_reason == "iterations"
    exhausted = distpr.solve(CASE.problem(), method="lbfgs", tolerance=0)
    assert exhausted.stop_reason == "no_descent" and exhausted.error < 1e-11


def test_watching_progress_changes_nothing():
    seen, recipe = [], "sequential:3,lbfgs"
    watched = distpr.solve(CASE.problem(), method=recipe, progress=seen.append)
    assert np.array_equal(watched.field, distpr.solve(CASE.problem(), method=recipe).field)
    assert [each.iteration for each in seen] == list(range(watched.iterations))
    assert [seen[0].method, seen[-1].method] == ["sequential", "lbfgs"]
