"""Tests of `distpr.results.result`."""

import h5py
import numpy as np
import pytest
from launching import FIXTURES, on_ranks
from reference import disc_case

import distpr


def solve_and_write(comm, path):
    case = disc_case((37, 50))
    return distpr.solve(case.problem(wavelength="1 um"), output=path, comm=comm.mpi).arrays


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_result_file_holds_the_result(ranks, tmp_path):
    path = tmp_path / "new" / "result.h5"
    arrays = on_ranks(ranks, solve_and_write, path)[-1]
    assert list(path.parent.iterdir()) == [path]
    with h5py.File(path) as file:
        for name in ("field", "phase", "opd", "zernike", "history/error"):
            assert np.array_equal(file[name], arrays[name])
        assert file["field"].shape == (37, 50)
        expected = {"format_version": 1, "kind": "wavefront", "method": "auto", "ranks": ranks}
        assert {name: file.attrs[name] for name in expected} == expected
        assert file.attrs["error"] == file["history/error"][-1]
        assert file.attrs["ffts"] > file.attrs["evaluations"] > file.attrs["iterations"] > 0
        assert file.attrs["seconds"] > 0 and file.attrs["stop_reason"] == "tolerance"


def test_a_result_saves_reads_back_and_serves_as_a_start(tmp_path):
    problem, path = disc_case().problem(), tmp_path / "result.h5"
    result = distpr.solve(problem)
    field = result.field.copy()
    result.save(path)
    with pytest.raises(distpr.InputError, match="already exists"):
        result.save(path)
    assert repr(distpr.read_result(path)) == repr(result)
    assert distpr.solve(problem, start=path, method="lbfgs").iterations == 0
    assert np.array_equal(result.field, field)


def test_a_result_of_format_version_1_opens(tmp_path):
    result = distpr.read_result(FIXTURES / "result-v1.h5")
    assert (result.kind, result.stop_reason, result.verdict) == ("wavefront", "tolerance", "good")
    case = disc_case((16, 16))
    assert np.ptp((result.phase - case.phase)[case.aperture > 0]) < 1e-4
    assert result.zernike.shape == (37,) and result.history[-1] == result.error
    distpr.draw(FIXTURES / "result-v1.h5", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 10_000
