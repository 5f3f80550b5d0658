"""Objectives against the papers' formulas, and their gradients against finite differences."""

import numpy as np
import pytest
from objectives import evaluate
from reference import complex_noise, derivative, disc_case, forward, middle, solver_for

from distpr.misfits import MISFITS

CASE = disc_case((20, 26))


@pytest.mark.parametrize("weights", ["fixed", "adaptive"])
def test_the_objective_is_luke_burke_and_lyons(weights):
    betas, epsilon, floor = np.array([2, 1, 0.5, 3]), 0.05, 0.3
    task = solver_for(
        CASE.problem(outside="free"),
        weights=weights,
        epsilon=epsilon,
        adaptive_floor=floor,
        pupil_weight=betas[0],
        plane_weights=list(betas[1:]),
    ).task
    x, unit = complex_noise(0, CASE.aperture.shape), np.sqrt(CASE.images.mean())
    moduli = abs(np.array([x, *forward(x * np.exp(1j * CASE.diversity))]))
    data = np.array([CASE.aperture, *np.sqrt(CASE.images)]) / unit
    misfits = ((moduli**2 / np.hypot(moduli, epsilon) - data) ** 2).sum(axis=(1, 2))
    if weights == "adaptive":
        c = floor * x.size
        misfits = c * (np.log(misfits + c) - np.log(c))
    assert evaluate(task, x)[0].value == pytest.approx(betas @ misfits / betas.sum() / 2, rel=1e-12)
    error = np.linalg.norm(moduli[1:] - data[1:]) / np.linalg.norm(data[1:])
    assert task.error(x) == pytest.approx(error, rel=1e-12)


def awkward_problems():
    generator = np.random.default_rng(1)
    mask = generator.random(CASE.images.shape) < 0.1
    images = np.where(generator.random(CASE.images.shape) < 0.1, 0, CASE.images)
    maps = generator.random((3, *CASE.images.shape))
    noise = {"background": 0.3, "gain": 5, "read_noise": 0.4, "pixel_weights": maps[2]}
    return {
        "plain": CASE.problem(),
        "masked, with zeros": CASE.problem(images, mask=mask),
        "weights and noise": CASE.problem(images + 0.3, mask=mask, **noise),
        "maps of noise": CASE.problem(images, sigma=0.1 + maps[0], flat=0.5 + maps[1], gain=20),
        "cropped": CASE.problem(middle(CASE.images, (13, 17))),
        "free amplitude": CASE.problem(amplitude="free"),
        "whole grid": CASE.problem(outside="free"),
        "whole grid, free amplitude": CASE.problem(outside="free", amplitude="free"),
    }


@pytest.mark.parametrize("weights", ["fixed", "adaptive"])
@pytest.mark.parametrize("name", awkward_problems())
@pytest.mark.parametrize("misfit", MISFITS)
def test_the_gradient_and_the_hessian_match_finite_differences(misfit, name, weights):
    settings = {"misfit": misfit, "weights": weights, "epsilon": 0.03, "plane_weights": [1, 2, 0.5]}
    task = solver_for(awkward_problems()[name], **settings).task
    x, direction = complex_noise(2, (2, *task.space.new().shape))
    expected = derivative(lambda t: evaluate(task, x + t * direction)[0].value)
    assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(expected, rel=1e-6)

    bend, out = derivative(lambda t: evaluate(task, x + t * direction)[1], 1e-5), task.space.new()
    with task.objective.hessian(x) as product:
        product(direction, out)
    assert np.linalg.norm(out - bend) < 1e-6 * np.linalg.norm(bend)


@pytest.mark.parametrize("precision", ["single", "double"])
def test_a_zero_field_is_safe(precision):
    task = solver_for(CASE.problem(outside="free"), precision=precision).task
    zero = task.space.combine(task.space.new())
    evaluation, gradient = evaluate(task, zero)
    assert evaluation.error == pytest.approx(1)
    assert not gradient.any()
    for each in task.constraints.measurements:
        projected = zero.copy()
        each.add_move(projected, projected, 1.0)
        assert np.vdot(projected, projected).real == pytest.approx(zero.size, rel=1e-5)
