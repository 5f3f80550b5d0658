"""The priors on an object: against NumPy and finite differences, and under each kind of method."""

import numpy as np
import pytest
from launching import on_ranks
from objectives import evaluate
from reference import complex_noise, derivative, solver_for
from waves import OPTICS, propagated

import distpr
from distpr.fitting.priors import Prior
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver

SHAPE = (37, 46)
SPECKS = np.ones(SHAPE, complex)
SPECKS[8:11, 9:13], SPECKS[25:28, 30:32], SPECKS[18:20, 20:22] = 0.3, np.exp(0.8j), 0.6j**0.5
SUPPORT = abs(SPECKS - 1) > 0
FIELD = 1 + 0.1 * complex_noise(0, SHAPE)


def one_hologram(**keys):
    image = abs(propagated(SPECKS, 60e-6)) ** 2 + 0.01 * complex_noise(1, SHAPE).real
    return distpr.Holography(image, distance="60 um", **OPTICS | {"padding": 1} | keys)


def miss(field):
    return np.linalg.norm(field - SPECKS) / np.linalg.norm(SPECKS - 1)


def smoothed(wave, strength):
    """A gradient step on Huber's total variation, with no differences across the edges."""
    slopes = np.array([np.diff(wave, axis=n, append=np.take(wave, [-1], n)) for n in (0, 1)])
    slopes *= np.minimum(1 / 8, strength / np.maximum(np.linalg.norm(slopes, axis=0), 1e-30))
    return wave + sum(np.diff(slopes[n], axis=n, prepend=0) for n in (0, 1))


def thresholded(wave, level, strength):
    return level + (wave - level) * np.maximum(0, 1 - strength / abs(wave - level))


PROXIMITIES = {
    Prior(level=1.1, sparsity=0.1): thresholded(FIELD, 1.1, 0.1),
    Prior(variation=0.02): smoothed(FIELD, 0.02),
    Prior(material="no-gain"): FIELD / np.maximum(abs(FIELD), 1),
    Prior(level=0.9, material="pure-phase"): 0.9 * FIELD / abs(FIELD),
    Prior(material="pure-absorption"): FIELD.real.clip(0, 1),
    Prior(sparsity=0.05, variation=0.02): thresholded(smoothed(FIELD, 0.02), 1, 0.05),
}


def applied_priors(comm):
    fields = []
    for keys, priors in (({}, PROXIMITIES), ({"support": SUPPORT}, [Prior()])):
        problem = one_hologram(**keys)
        model = Solver.set_up(problem, settings_for(problem, {"method": "fista"}), comm).model
        for prior in priors:
            rows = model.pipeline.image_rows.mine
            x = model.spectrum.analyse(model.pipeline, FIELD[rows], model.space.new())
            model.object_plane.add_residual(prior, x, x, -1.0, chained=True)
            fields.append(np.vstack(comm.gather_all(model.spectrum.field(model.pipeline, x))))
    return fields


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_proximity_operators_match_numpy(ranks):
    expected = [*PROXIMITIES.values(), np.where(SUPPORT, FIELD, 1)]
    np.testing.assert_allclose(on_ranks(ranks, applied_priors)[0], expected, atol=1e-12)


@pytest.mark.parametrize("material", ["no-gain", "pure-phase", "pure-absorption"])
def test_the_derivatives_of_a_smoothed_prior_match_finite_differences(material):
    problem = one_hologram(prior=["sparsity", "total-variation", material], padding=1.3)
    task = solver_for(problem).task  # Under `auto`, so the penalties have their knee.
    x, direction = (complex_noise(seed, task.space.new().shape) for seed in (0, 1))
    slope = derivative(lambda h: evaluate(task, x + h * direction)[0].value, 1e-6)
    assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(slope, rel=1e-5)
    with task.objective.hessian(x) as product:
        product(direction, out := task.space.new())
    expected = derivative(lambda h: evaluate(task, x + h * direction)[1], 1e-7)
    assert np.linalg.norm(out - expected) < 1e-3 * np.linalg.norm(expected)


@pytest.mark.parametrize("method", ["fista", "lbfgs", "ncg", "dr[misfit=intensity]", "ppxa"])
def test_a_prior_removes_the_twin_image_under_any_method(method):
    problem = one_hologram(prior=["sparsity", "total-variation", "no-gain"])
    assert miss(distpr.solve(problem, method=method, iterations=150).field) < 0.25


def test_a_support_alone_does():
    result = distpr.solve(one_hologram(support=SUPPORT), method="fista", iterations=150)
    assert miss(result.field) < 0.05 and result.verdict == "good"


def test_a_named_method_takes_no_prior_unasked_and_says_what_that_costs():
    result = distpr.solve(one_hologram(), method="lbfgs")
    assert miss(result.field) > 0.6
    assert result.verdict == "poor" and "twin image" in result.advice


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"prior": "sparse"}, "object.prior: .* 'sparsity'"),
        ({"prior": ["auto", "sparsity"]}, "stand alone"),
        ({"prior": ["no-gain", "pure-phase"]}, "at most one"),
        ({"support": np.ones((5, 5))}, "must be 37 x 46"),
        ({"strength": 0}, "object.strength"),
    ],
)
def test_bad_priors_are_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        one_hologram(**keys)
