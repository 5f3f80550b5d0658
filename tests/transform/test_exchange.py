"""Tests of `distpr.transform.exchange`."""

import time
from unittest.mock import patch

import numpy as np
import pytest
from exchange_cases import needs_mpi4py_fft, transform_error
from launching import on_ranks
from patterns import Sample
from reference import complex_noise, disc_case

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import (
    Layout,
    PackedExchange,
    SharedExchange,
    TransferExchange,
    faster_exchange,
)

in_batches = patch("distpr.transform.exchange.LEAST_MESSAGE_BYTES", 16)
shared_at_any_size = patch("distpr.transform.exchange.LEAST_SHARED_BYTES", 0)
in_short_messages = patch("distpr.parallel.messages.MOST_BYTES", 1000)


@in_batches
@in_short_messages
@shared_at_any_size
def with_each_exchange(comm):
    """Messages are cut as those beyond 2 GiB would be."""
    shapes = [(150, 301), (13, 11, 18)]
    return [
        transform_error(comm, shape, exchange, real)
        for exchange in ("packed", "transfer", "auto")
        for shape in shapes
        for real in (False, True)
    ]


@pytest.mark.quick
@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [2, 3, 4])
def test_each_exchange_gives_the_transform_of_numpy(ranks):
    for results in on_ranks(ranks, with_each_exchange):
        errors, kinds = zip(*results, strict=True)
        assert max(errors) < 1e-12
        assert kinds == (PackedExchange,) * 4 + (TransferExchange,) * 4 + (SharedExchange,) * 4


@in_batches
@shared_at_any_size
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
def test_all_exchanges_give_the_answer_of_one_rank(ranks):
    alone = solve_every_kind(Communicator(), "packed")
    for exchange in ("packed", "transfer", "auto"):
        fields = on_ranks(ranks, solve_every_kind, exchange)[-1]
        for field, expected in zip(fields, alone, strict=True):
            assert abs(field - expected).max() < 1e-9 * abs(expected).max()


@in_batches
@shared_at_any_size
def solve_after_a_failure(comm, exchange):
    calls = []

    def fail_once(values, where):
        calls.append(None)
        if len(calls) == 2:
            raise ZeroDivisionError
        return values

    problem = Sample((70, 200)).problem(fourier_projection=fail_once)
    settings = {"method": "er:3", "exchange": exchange, "ranks_per_trial": comm.size}
    study = distpr.trials(problem, 2, comm=comm.mpi, **settings)
    return study.trials["error"]


@pytest.mark.parametrize("exchange", ["packed", "auto"])
@pytest.mark.parametrize("ranks", [2])
def test_a_trial_that_fails_amid_an_exchange_does_not_spoil_the_next(ranks, exchange):
    errors = on_ranks(ranks, solve_after_a_failure, exchange)[0]
    expected = solve_after_a_failure(Communicator(), exchange)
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


def copiers(exchange, side, strips):
    """What fills this rank's share of a side with a number, and what collects the numbers in it."""

    def views(buffer, parts):
        return [buffer[offset:][: strips * rows * 2] for offset, _, rows in parts]

    def filler(*place):
        return lambda number: [each.fill(number) for each in views(*place)]

    def collector(*place):
        return lambda found: found.append(set(np.concatenate(views(*place)).real))

    return exchange.accessor(side, filler), exchange.accessor(side, collector)


def read_late(comm):
    """The values that this rank finds in its share after each move. Rank 1 dawdles."""
    layout = Layout(Slabs(comm, 5), Slabs(comm, 3), 2, np.dtype(complex))
    exchange, found = SharedExchange.if_possible(layout), []
    fill_rows, read_rows = copiers(exchange, "rows", 3)
    fill_columns, read_columns = copiers(exchange, "columns", len(layout.strips.mine))
    there = exchange.rows_to_columns, fill_rows, "columns", read_columns
    back = exchange.columns_to_rows, fill_columns, "rows", read_rows
    for number, (move, write, side, read) in enumerate([there, there, back, back, there, back]):

        def fill(lines, number=number, write=write):
            time.sleep(0.02 * comm.rank * (number % 3 == 2))
            write(number)

        move(fill)
        with exchange.pass_over(side):
            time.sleep(0.02 * comm.rank)
            read(found)
    return found


@pytest.mark.parametrize("ranks", [2])
def test_in_shared_memory_no_rank_runs_ahead_of_another(ranks):
    assert on_ranks(ranks, read_late) == [[{number} for number in range(6)]] * 2


def test_even_on_one_rank_the_array_cannot_be_touched_outside_a_pass_over_that_side():
    alone = Communicator()
    exchange = PackedExchange(Layout(Slabs(alone, 5), Slabs(alone, 3), 2, np.dtype(complex)))
    fill_rows, _ = copiers(exchange, "rows", 3)
    with pytest.raises(RuntimeError, match="outside a pass"):
        fill_rows(1)
    with pytest.raises(RuntimeError, match="outside a pass"):
        exchange.columns_to_rows(lambda strips: fill_rows(1))
    with exchange.pass_over("columns"), pytest.raises(RuntimeError, match="began within"):
        exchange.rows_to_columns(lambda rows: fill_rows(1))
