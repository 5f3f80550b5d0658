"""Tests of `distpr.transform.exchange`."""

from unittest.mock import patch

import numpy as np
import pytest
from exchange_cases import needs_mpi4py_fft, transform_error
from launching import on_ranks
from patterns import Sample
from reference import complex_noise, disc_case

import distpr
from distpr.parallel.communicator import Communicator
from distpr.transform.exchange import PackedExchange, TransferExchange, faster_exchange

in_batches = patch("distpr.transform.exchange.LEAST_MESSAGE_BYTES", 16)
in_short_messages = patch("distpr.parallel.messages.MOST_BYTES", 1000)


@in_batches
@in_short_messages
def with_each_exchange(comm):
    """Messages are cut as those beyond 2 GiB would be."""
    shapes = [(150, 301), (13, 11, 18)]
    return [
        transform_error(comm, shape, exchange, real)
        for exchange in ("packed", "transfer")
        for shape in shapes
        for real in (False, True)
    ]


@pytest.mark.quick
@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_either_exchange_gives_the_transform_of_numpy(ranks):
    for results in on_ranks(ranks, with_each_exchange):
        errors, kinds = zip(*results, strict=True)
        assert max(errors) < 1e-12
        assert kinds == (PackedExchange,) * 4 + (TransferExchange,) * 4


@in_batches
def solve_every_kind(comm, exchange):
    settings = {"exchange": exchange, "comm": comm.mpi, "iterations": 6, "tolerance": 0}
    holograms = abs(1 + 0.1 * complex_noise(1, (2, 21, 30))) ** 2
    optics = {"wavelength": "500 nm", "pixel": "2 um", "distance": ["1 mm", "2 mm"]}
    cases = [
        (disc_case((74, 50)).problem(), "lbfgs"),
        (distpr.Holography(holograms, binning=3, **optics), "averaged"),
        (Sample((21, 26)).problem(), "hio"),
        (Sample((9, 12, 11), "real").problem(), "er"),
    ]
    return [distpr.solve(problem, method=method, **settings).field for problem, method in cases]


@pytest.mark.slow
@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_both_exchanges_give_the_answer_of_one_rank(ranks):
    alone = solve_every_kind(Communicator(), "packed")
    for exchange in ("packed", "transfer"):
        fields = on_ranks(ranks, solve_every_kind, exchange)[-1]
        for field, expected in zip(fields, alone, strict=True):
            assert abs(field - expected).max() < 1e-9 * abs(expected).max()


@in_batches
def solve_after_a_failure(comm):
    calls = []

    def fail_once(values, where):
        calls.append(None)
        if len(calls) == 2:
            raise ZeroDivisionError
        return values

    problem = Sample((70, 200)).problem(fourier_projection=fail_once)
    study = distpr.trials(problem, 2, method="er:3", ranks_per_trial=comm.size, comm=comm.mpi)
    return study.trials["error"]


@pytest.mark.parametrize("ranks", [2])
def test_a_trial_that_fails_amid_an_exchange_does_not_spoil_the_next(ranks):
    errors, expected = (
        on_ranks(ranks, solve_after_a_failure)[0],
        solve_after_a_failure(Communicator()),
    )
    assert np.isnan(errors[0]) and errors[1] == pytest.approx(expected[1], rel=1e-9)


def race_of_exchanges(comm, folder):
    with patch.dict("os.environ", DISTPR_CACHE=str(folder)):
        timed = faster_exchange(comm, 1 << 12)
        comm.on_root(lambda: [each.write_text("transfer") for each in folder.glob("exchange-*")])
        return timed, transform_error(comm, (32, 32), "auto")


@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [2])
def test_auto_times_the_exchanges_and_follows_the_cached_choice(ranks, tmp_path):
    (timed, (error, kind)), (other, _) = on_ranks(ranks, race_of_exchanges, tmp_path)
    assert timed == other and timed in ("packed", "transfer")
    assert kind is TransferExchange and error < 1e-12
