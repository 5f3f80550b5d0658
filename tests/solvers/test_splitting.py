"""Tests of `distpr.solvers.splitting`."""

import numpy as np
import pytest
from launching import on_ranks
from reference import complex_noise, field_distance
from waves import DISTANCES, IMAGES, SHAPE, chart, holography, propagated

import distpr


def project(wave, plane):
    there = propagated(wave, DISTANCES[plane])
    return propagated(IMAGES[plane] ** 0.5 * there / abs(there), -DISTANCES[plane])


START = np.exp(0.3j * complex_noise(3, SHAPE).real)


def plain_methods(relaxation):
    gs = x = mean = START
    copies = np.array([START] * 4)
    for _ in range(5):
        for plane in (0, 1):
            gs = gs + relaxation * (project(gs, plane) - gs)
        y = project(x, 0)
        x = x + relaxation * (project(2 * y - x, 1) - y)
        projections = np.array([project(copy, plane) for plane, copy in enumerate(copies)])
        copies += relaxation * (2 * projections.mean(axis=0) - mean - projections)
        mean = mean + relaxation * (projections.mean(axis=0) - mean)
    return {"sequential": gs, "dr": project(x, 0), "ppxa": mean}


def our_methods(comm, relaxation):
    settings = {"start": START, "relaxation": relaxation, "iterations": 5, "comm": comm.mpi}
    planes = {"sequential": [0, 1], "dr": [0, 1], "ppxa": None}
    return {
        name: distpr.solve(holography(planes=used), method=name, **settings).field
        for name, used in planes.items()
    }


@pytest.mark.parametrize("ranks, relaxation", [(1, 1.0), (2, 0.7), (3, 1.3)])
def test_the_splitting_methods_match_numpy(ranks, relaxation):
    ours = on_ranks(ranks, our_methods, relaxation)[0]
    for name, expected in plain_methods(relaxation).items():
        assert field_distance(ours[name], expected) < 1e-11, name


@pytest.mark.parametrize("misfit", ["intensity", "poisson"])
def test_a_stiff_operator_stands_in_for_the_projection(misfit):
    found = distpr.solve(
        holography(planes=[0, 1]), method="dr:5", misfit=misfit, alpha=1e10, start=START
    )
    assert field_distance(found.field, plain_methods(1.0)["dr"]) < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("sigma", [0.3, 1])
def test_the_gaussian_operator_beats_the_projection(tmp_path, sigma):
    path, images, truth = chart(tmp_path, "bar-chart", 128)
    images += sigma * complex_noise(0, images.shape).real
    problem = distpr.load(path, {"images.path": images, "images.sigma": sigma})
    hard, soft = (
        distpr.solve(problem, method="dr:100", misfit=name) for name in ("amplitude", "intensity")
    )
    gain = field_distance(hard.field, truth) / field_distance(soft.field, truth)
    assert 20 * np.log10(gain) > 0.5 and soft.stop_reason == "discrepancy"
