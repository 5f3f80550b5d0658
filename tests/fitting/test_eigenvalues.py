"""Tests of `distpr.fitting.eigenvalues`."""

import numpy as np
import pytest
from launching import distpr_command, succeeded
from misfit_cases import PAPERS
from objectives import evaluate
from reference import complex_noise, derivative, disc_case, solver_for

import distpr
from distpr.misfits import MISFITS


@pytest.mark.parametrize("misfit", MISFITS)
def test_the_eigenvalues_are_those_of_the_dense_hessian(misfit):
    case = disc_case((5, 6), waves=(0.3,))
    problem = distpr.Wavefront(
        case.images, aperture=np.ones((5, 6)), diversity=case.diversity, amplitude="free"
    )
    settings = {"misfit": misfit, "epsilon": 0.1, "start": complex_noise(0, (5, 6))}
    solver = solver_for(problem, **settings)
    x = solver.begin().state.x
    directions = np.eye(60).view(complex).reshape(60, 5, 6)
    dense = [derivative(lambda t, h=h: evaluate(solver.task, x + t * h)[1]) for h in directions]
    expected = np.linalg.eigvalsh(np.array(dense).reshape(60, 30).view(float))
    assert np.allclose(distpr.hessian_eigenvalues(problem, **settings)[0], expected, atol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_eigenvalues_command_prints_and_draws(ranks, scene, tmp_path):
    arguments = "--start", scene.with_name("truth.h5"), "-o", tmp_path / "plot.png"
    rows = succeeded(distpr_command(ranks, "eigenvalues", scene, *arguments)).stdout.splitlines()
    assert [row.split()[0] for row in rows[1:4]] == list(PAPERS)
    assert float(rows[1].split()[5]) == pytest.approx(1)
    assert (tmp_path / "plot.png").stat().st_size > 10_000
