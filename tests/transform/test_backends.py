"""Tests of `distpr.transform.backends`."""

import pytest
from launching import python, succeeded
from patterns import Sample, solved
from reference import available_backends, disc_case, field_distance

import distpr
from distpr.parallel.communicator import Communicator
from distpr.transform import backends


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


@pytest.mark.parametrize("error", ["OSError", "AttributeError", "ValueError"])
def test_a_back_end_that_fails_to_load_does_not_end_a_default_solve(error, tmp_path, monkeypatch):
    (tmp_path / "broken_backend.py").write_text(f"raise {error}")
    monkeypatch.syspath_prepend(tmp_path)
    for name in ("mpi4py-fft", "mkl"):
        monkeypatch.setitem(backends.BACKENDS, name, "broken_backend")
    assert 'backend = "pyfftw"' in distpr.solve(disc_case().problem(), method="averaged:2").settings


@pytest.mark.skipif("mkl" not in available_backends(), reason="MKL is not installed")
def test_mkl_loads_where_ctypes_ignores_a_handle():
    script = """
import ctypes
original = ctypes.CDLL.__init__
ctypes.CDLL.__init__ = lambda *given, handle=None, **keys: original(*given, **keys)
import distpr.transform.backend_mkl
"""
    succeeded(python(1, "-c", script))
