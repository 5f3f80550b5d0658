"""Tests of `distpr.diffraction.sets`."""

import numpy as np
import pytest
from launching import on_ranks
from patterns import SAMPLE, Sample, backward, forward, solved
from reference import field_distance

import distpr


def nearest_in_band(z, modulus, spread):
    return np.clip(abs(z), np.maximum(modulus - spread, 0), modulus + spread) * z / abs(z)


@pytest.mark.parametrize("sample", [Sample((21, 26)), Sample((9, 11, 11), "real")])
def test_the_other_fourier_sets(sample):
    z, known, unmasked = forward(sample.start), forward(sample.truth), {"mask": None}
    phase = np.where(sample.modulus > np.median(sample.modulus) + 1e-9, np.angle(known), np.nan)
    turn = np.exp(1j * np.nan_to_num(phase))
    sets = [
        ({"spread": 0.2}, nearest_in_band(z, sample.modulus, 0.2)),
        ({"spread": sample.modulus / 9}, nearest_in_band(z, sample.modulus, sample.modulus / 9)),
        ({"modulus": "at-most"}, np.minimum(abs(z), sample.modulus) * z / abs(z)),
        ({"phase": phase}, np.where(np.isnan(phase), sample.modulus * z / abs(z), known)),
        (
            {"phase": phase, "modulus": "free"},
            np.where(np.isnan(phase), z, np.maximum((z / turn).real, 0) * turn),
        ),
        (
            {"fourier_projection": lambda z, where: (z + known[where]) / 2, "modulus": "free"},
            (z + known) / 2,
        ),
    ]
    for keys, expected in sets:
        result = solved(sample, "er", 1, problem=sample.problem(**keys, **unmasked))
        assert field_distance(result.field, sample.on_support(backward(expected))) < 1e-10, keys


def with_a_known_amplitude(comm):
    def project(values, where):
        return abs(SAMPLE.truth[where]) * np.exp(1j * np.angle(values))

    return solved(SAMPLE, "raar", 150, comm.mpi, SAMPLE.problem(object_projection=project)).field


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_set_of_the_users_own(ranks):
    assert field_distance(on_ranks(ranks, with_a_known_amplitude)[0], SAMPLE.truth) < 1e-6


def test_hio_does_not_stay_with_a_negative_object():
    (y, x), rng = np.indices((48, 48)) - 24, np.random.default_rng(0)
    truth = (np.hypot(y, 1.3 * x) < 8) * rng.uniform(0.5, 1, y.shape)
    intensity = abs(forward(truth)) ** 2
    counts = rng.poisson(1e5 * intensity / intensity.sum())
    problem = distpr.Diffraction(counts, support=truth > 0, constraint="nonnegative")
    history = distpr.solve(problem, method="hio:600").history
    assert np.sum(history > 0.9) < 6 and np.median(history) < 0.3
