"""Tests of `distpr.misfits.misfit`."""

import numpy as np
import pytest
from launching import on_ranks, slow
from misfit_cases import DESCENT, PAPERS
from objectives import evaluate
from reference import complex_noise, disc_case, forward, solver_for

import distpr
from distpr.misfits import MISFITS


@pytest.mark.parametrize("precision, tolerance", [("double", 1e-12), ("single", 2e-5)])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("misfit", PAPERS)
def test_a_misfit_is_the_papers_up_to_a_constant(misfit, noisy, precision, tolerance):
    case = disc_case((20, 26))
    case.aperture, generator = np.ones((20, 26)), np.random.default_rng(0)
    counts = generator.poisson(3 * case.images + 2 * noisy) + 0.0
    weights = generator.random(counts.shape)
    noise = {"background": 2, "gain": 0.5, "read_noise": 3} if noisy else {}
    problem = case.problem(counts, amplitude="free", pixel_weights=weights, **noise)
    solver = solver_for(problem, misfit=misfit, epsilon=0.01, precision=precision)
    unit = solver.model.measurements.unit**2
    light, offset = (counts - 2 * noisy) / unit, noisy * (2 + 9 * 0.5) / unit
    if misfit == "intensity":
        weights, offset = weights / (9 + 2 * np.maximum(counts, 2) if noisy else 1), 0
    lit = np.maximum(light, 0)
    curvature = lit if misfit == "intensity" else lit / (lit + offset + 1e-300)
    weights = weights * lit.sum() / (lit * weights * curvature).sum()

    def both(seed):
        x = complex_noise(seed, (20, 26)).astype(solver.model.space.precision.complex) * (1 + seed)
        p = abs(forward(x * np.exp(1j * case.diversity))) ** 2
        theirs = (weights * PAPERS[misfit](p + offset, light + offset, 1e-4)).sum() / 6
        return np.array([evaluate(solver.task, x)[0].value, theirs])

    ours, theirs = both(1) - both(0)
    assert ours == pytest.approx(theirs, rel=tolerance)


def four_iterations(comm):
    case, generator = disc_case((21, 30)), np.random.default_rng(0)
    maps = 0.5 + generator.random((2, *case.images.shape))
    counts = generator.poisson(50 * case.images) + generator.standard_normal(case.images.shape)
    problem = case.problem(counts, sigma=2 * maps[0], gain=1, pixel_weights=maps[1])
    found = {}
    for misfit in MISFITS:
        settings = {"misfit": misfit, "comm": comm.mpi, "seed": 1}
        found[misfit] = np.array(distpr.hessian_eigenvalues(problem, **settings))
        for method in DESCENT:
            settings |= {"method": method, "iterations": 4, "weights": "adaptive"}
            found[misfit, method] = distpr.solve(problem, **settings).field
    return found


@pytest.mark.parametrize("ranks", [slow(2), 3])
def test_every_misfit_and_method_agrees_on_any_ranks(ranks):
    (alone,), (ours, *_) = on_ranks(1, four_iterations), on_ranks(ranks, four_iterations)
    for case, expected in alone.items():
        assert np.linalg.norm(ours[case] - expected) < 1e-9 * np.linalg.norm(expected), case


def test_pairings_that_cannot_work_are_refused():
    case = disc_case((20, 20))
    with pytest.raises(distpr.InputError, match=r"negative pixels\. Give images\.read_noise"):
        distpr.solve(case.problem(case.images - 0.01), misfit="poisson")
    with pytest.raises(distpr.InputError, match="needs the noise"):
        distpr.solve(case.problem(), discrepancy=True)
    allowed = case.problem(case.images - 0.01, read_noise=0.1)
    assert distpr.solve(allowed, misfit="poisson", iterations=20).error < 0.5
