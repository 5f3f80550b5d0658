"""The two exchanges, the pencils, and the races that choose an exchange and a back end."""

import time
from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks, slow
from reference import available_backends, complex_noise, disc_case, field_distance
from test_diffraction import Sample, solved

import distpr
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import as_slice
from distpr.precision import DOUBLE
from distpr.transform import backends
from distpr.transform.caches import fastest
from distpr.transform.exchange import PackedExchange, TransferExchange, faster_exchange
from distpr.transform.grid import GridTransform
from distpr.transform.pencils import Pencils
from distpr.transform.planner import Planner

needs_mpi4py_fft = pytest.mark.skipif(
    "mpi4py-fft" not in available_backends(), reason="mpi4py-fft is not installed"
)
in_batches = patch("distpr.transform.exchange.LEAST_MESSAGE_BYTES", 16)
in_short_messages = patch("distpr.parallel.messages.MOST_BYTES", 1000)


def transform_error(comm, shape, exchange, real=False):
    """Of a transform and of the way back, against NumPy; and what held the array in between."""
    planner = Planner(comm, backends.choose_backend(comm, "auto"), DOUBLE, exchange=exchange)
    grid, whole = GridTransform(shape, planner, real=real), complex_noise(5, shape)
    whole = whole.real if real else whole
    mine = whole.reshape(-1, shape[-1])[as_slice(grid.rows.mine)]
    field = np.zeros((len(mine), grid.width), complex)
    grid.values(field)[:] = mine
    columns, back = grid.transformed(field, None), np.zeros_like(field)
    expected = np.fft.fftn(whole, norm="ortho")[grid.indices(0, len(columns))]
    grid.add_adjoint(columns, back, None)
    error = max(abs(each).max(initial=0) for each in (columns - expected, back - field))
    return error, type(getattr(grid._half, "_exchange", grid._half))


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


@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_both_exchanges_give_the_answer_of_one_rank(ranks):
    alone = solve_every_kind(Communicator(), "packed")
    for exchange in ("packed", "transfer"):
        fields = on_ranks(ranks, solve_every_kind, exchange)[-1]
        for field, expected in zip(fields, alone, strict=True):
            assert abs(field - expected).max() < 1e-9 * abs(expected).max()


def in_pencils(comm):
    results = [transform_error(comm, (2, 9, 11), "packed", real) for real in (False, True)]
    with patch("distpr.transform.pencils.on_all_ranks", return_value=None):
        return [*results, transform_error(comm, (2, 9, 11), "packed")]


@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [4, slow(7)])
def test_more_ranks_than_planes_take_pencils_or_without_mpi4py_fft_slabs(ranks):
    for results in on_ranks(ranks, in_pencils):
        errors, kinds = zip(*results, strict=True)
        assert max(errors) < 1e-12
        assert kinds == (Pencils, Pencils, PackedExchange)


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


def test_a_race_is_run_once_and_a_spoilt_record_repeats_it(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path))
    prepared = []

    def race():
        def prepare(name):
            prepared.append(name)
            return lambda: time.sleep(0.02 * (name == "slow"))

        return fastest(Communicator(), "race", {"slow": 1, "quick": 1}, prepare)

    assert race() == race() == "quick" and len(prepared) == 2
    (record,) = tmp_path.iterdir()
    record.write_bytes(b"\xffqui")
    assert race() == "quick" and len(prepared) == 4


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


def test_what_is_not_installed_is_named(monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "mpi4py-fft", "no_such_module")
    monkeypatch.setitem(backends.BACKENDS, "mkl", "no_such_module")
    for keys, message in (
        ({"exchange": "transfer"}, "`cluster` extra"),
        ({"backend": "mkl"}, "`mkl`"),
    ):
        with pytest.raises(distpr.InputError, match=message):
            distpr.solve(disc_case().problem(), **keys)


@pytest.mark.skipif("mkl" not in available_backends(), reason="MKL is not installed")
def test_mkl_agrees_with_fftw_and_is_chosen_only_by_its_time(tmp_path, monkeypatch):
    for shape in ((21, 26), (9, 12, 11)):
        for constraint in ("complex", "real"):
            sample = Sample(shape, constraint)
            for precision, tolerance in (("double", 1e-10), ("single", 1e-3)):
                result = solved(sample, "hio", backend="mkl", precision=precision)
                assert field_distance(result.field, sample.plain("hio", 5)) < tolerance
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path))
    fftw = backends.choose_backend(Communicator(), "auto", reproducible=True).NAME
    backends.choose_backend(Communicator(), "auto")
    (record,) = tmp_path.glob("mkl-*")
    for winner in (fftw, "mkl"):
        record.write_text(winner)
        assert winner == backends.choose_backend(Communicator(), "auto").NAME
    assert fftw != "mkl"
