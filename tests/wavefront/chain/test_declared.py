"""Tests of `distpr.wavefront.chain.declared`, and of the chain with effects added to its list."""

from dataclasses import replace

import numpy as np
import pytest
from chain_cases import SMALL, noise
from reference import complex_noise, derivative, solver_for
from telescope import Telescope
from toy_effects import Ghost, Nonlinearity, Ripple, listed

import distpr
from distpr.report.quantities import quantities
from distpr.wavefront.chain.chain import Estimate
from distpr.wavefront.chain.effects import EFFECTS
from distpr.wavefront.chain.effects.effect import Unknowns

TELESCOPE = Telescope(width=25, pixels=27, modes=8, background=(0, 0, 0))


class SecondGhost(Ghost):
    unknowns, fit_name = (Unknowns("second ghost", each="plane"),), None


class SecondNonlinearity(Nonlinearity):
    unknowns, fit_name = (Unknowns("second nonlinearity"),), None


def test_effects_of_every_kind_compose_in_the_gradient_and_the_derivatives():
    with listed(Ripple, Nonlinearity, Ghost, *EFFECTS, SecondGhost, SecondNonlinearity):
        model = solver_for(SMALL.problem(), method="lbfgs").model
        fitter, chain = model.fitter, model.chain
        size, named = fitter.parameters.size, fitter.parameters.named
        values = model.estimate(model.first_guess("flat", 0)).values + 0.02 * abs(noise(0, size))
    remainder, every = 0.05 * complex_noise(2, chain.fidelity.grid.shape), np.ones(size, bool)
    gradient = chain.misfit(Estimate(values, remainder), every).gradient.values
    cells = chain.linearise(Estimate(values, remainder), every)
    np.testing.assert_allclose(cells.total().gradient, gradient, rtol=1e-7, atol=1e-5)
    for name in fitter.parameters.places:
        step = noise(1, size) * named(name)
        slope = derivative(
            lambda h, s=step: chain.misfit(Estimate(values + h * s, remainder), every).value, 1e-6
        )
        assert gradient @ step == pytest.approx(slope, rel=1e-4, abs=1e-7 * abs(gradient).max())


def test_auto_finds_the_effect_that_the_images_have_and_not_another():
    light = TELESCOPE.light()
    images = TELESCOPE.record(light=light + 0.05 * np.roll(light, 6, -1) + 50)
    with listed(*EFFECTS, Ghost, Nonlinearity):
        result = distpr.solve(TELESCOPE.problem(images))
        (row,) = (each for each in quantities(result) if each.name == "ghost")
    assert row.value == pytest.approx(0.05, abs=0.002) and row.unit == "of the light"
    assert 0 < row.sigma < 0.002 and "fitted/nonlinearity" not in result.arrays
    assert TELESCOPE.miss(result) < 0.01


def test_an_effect_is_fitted_by_its_name_and_reported_in_counts():
    telescope = replace(TELESCOPE, flux=(1, 1, 1), shifts=((0, 0),) * 3)
    light = telescope.light()
    problem = telescope.problem(telescope.record(light=light - 1e-6 * light**2), background=0)
    with pytest.raises(distpr.InputError, match="cannot fit 'nonlinearity'"):
        distpr.solve(problem, fit=["nonlinearity"])
    with listed(Nonlinearity, *EFFECTS):
        result = distpr.solve(problem, method="gauss-newton", fit=["nonlinearity"])
    assert result.arrays["fitted/nonlinearity"] == pytest.approx(-1e-6, rel=0.1)


def test_a_mistyped_name_gets_the_nearest():
    with pytest.raises(distpr.InputError, match="Did you mean 'apodisation'"):
        distpr.solve(SMALL.problem(), fit=["apodization"])
