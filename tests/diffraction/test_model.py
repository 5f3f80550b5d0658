"""Tests of `distpr.diffraction.model`."""

import numpy as np
import pytest
from objectives import evaluate
from patterns import SAMPLE, Sample
from reference import complex_noise, derivative, solver_for

import distpr


@pytest.mark.parametrize("misfit", ["amplitude", "poisson"])
@pytest.mark.parametrize("sample", [SAMPLE, Sample((9, 12, 10), "real")])
def test_the_gradient_lies_in_the_support_and_matches_finite_differences(sample, misfit):
    solver = solver_for(sample.problem(), method="ncg", misfit=misfit)
    x, direction = (complex_noise(seed, solver.task.space.new().shape) for seed in (0, 1))
    gradient = evaluate(solver.task, x)[1]
    slope = derivative(lambda h: evaluate(solver.task, x + h * direction)[0].value, 1e-5)
    assert np.vdot(gradient, direction).real == pytest.approx(slope, rel=1e-6)
    assert not solver.model.transform.values(gradient).reshape(sample.shape)[~sample.support].any()


@pytest.mark.parametrize(
    "keys, method, message",
    [
        ({"support": np.zeros((21, 26))}, "hio", "support is empty"),
        ({"support": np.ones((21, 25))}, "hio", "21 x 25, but must be 21 x 26"),
        ({"crop": [8, 8, 8]}, "hio", "3 numbers"),
        ({"centre": [3, 30]}, "hio", "outside the pattern"),
        ({"shrinkwrap": {"treshold": 0.1}}, "hio", "Did you mean 'threshold'"),
        ({"constraint": "nonnegative"}, "so2d", "Use hio"),
        ({"coherence": "partial"}, "ncg", "Use er or hio"),
        ({"coherence": "partial", "spread": 1}, "er", "Leave images.coherence out"),
        ({"binning": 2}, "er", "give images.bin"),
        ({"bin": 20, "support": None}, "er", "leaves 1 x 1"),
        ({"bin": [1, 2, 2]}, "er", "3 numbers"),
        ({"wavelength": "1 nm", "delta": 20}, "er", "optics.pixel is missing"),
        ({"spread": 1}, "newton", "Hessian"),
        ({"object_projection": lambda values, where: None}, "er", "Return the projected"),
    ],
)
def test_bad_input_is_refused(keys, method, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(SAMPLE.problem(**keys), method=method)
