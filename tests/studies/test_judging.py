"""Tests of `distpr.studies.judging`."""

import numpy as np
from reference import disc_case, forward, grid

import distpr


def test_without_a_truth_the_best_starts_must_agree():
    case = disc_case()
    noisy = case.images * np.random.default_rng(0).normal(1, 0.05, case.images.shape)
    study = distpr.trials(case.problem(noisy), 6, method="lbfgs")
    assert "fields agree" in study.criterion and study.trials["success"].sum() >= 4
    unfinished = distpr.trials(case.problem(), 4, method="averaged:1")
    assert not unfinished.trials["success"].any()


def test_twins_that_fit_alike_are_pointed_out():
    y, x = grid((32, 32), 5)
    aperture = np.hypot(y, x) <= 1
    image = abs(forward(aperture * np.exp(2j * x * y))) ** 2
    study = distpr.trials(
        distpr.Wavefront(image, aperture=aperture), 12, method="sequential:50,lbfgs"
    )
    assert "may not determine it" in study.notes[0]
