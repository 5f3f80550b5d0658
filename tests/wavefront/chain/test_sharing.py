"""Tests of `distpr.wavefront.chain.sharing`."""

import numpy as np
import pytest
from chain_cases import EVERYTHING, SMALL
from launching import on_ranks, slow
from reference import complex_noise, solver_for

from distpr.parallel.communicator import Communicator
from distpr.wavefront.chain import sharing
from distpr.wavefront.chain.chain import Estimate


def misfit_when_split(comm, split):
    chosen, sharing.choose_split = sharing.choose_split, lambda *sizes: split
    try:
        problem = SMALL.problem(basis="zernike:8,pixels", amplitude="free")
        solver = solver_for(problem, comm, method="lbfgs", fit=EVERYTHING)
    finally:
        sharing.choose_split = chosen
    model = solver.model
    values = model.estimate(model.first_guess("random", 3)).values
    estimate = Estimate(values, 0.1 * complex_noise(0, model.fitter.instrument.grid.shape))
    value, error, gradient = model.chain.misfit(estimate, model.outcome.free, by_pixels=True)
    return value, error, *gradient, model.chain.predict(estimate)[2].model


@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
@pytest.mark.parametrize("split", ["images", "colours", "rows"])
def test_every_way_to_share_the_work_gives_the_same(ranks, split):
    alone = misfit_when_split(Communicator(), "images")
    for found in on_ranks(ranks, misfit_when_split, split):
        for ours, expected in zip(found, alone, strict=True):
            np.testing.assert_allclose(
                ours, expected, rtol=0, atol=1e-8 * abs(np.asarray(expected)).max()
            )


def test_images_are_shared_first_and_slabs_last():
    assert sharing.choose_split([1.0] * 8, 5, 4096, 4) == "images"
    assert sharing.choose_split([1.0] * 3, 6, 64, 6) == "colours"
    assert sharing.choose_split([1.0] * 3, 1, 4096, 16) == "rows"
    assert sharing.choose_split([1.0] * 3, 1, 64, 16) == "images"
