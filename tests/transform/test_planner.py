"""Tests of `distpr.transform.planner`."""

import numpy as np
import pytest
from launching import python, slow, succeeded
from reference import complex_noise
from transform_cases import whole_grid

import distpr
from distpr.parallel.communicator import Communicator
from distpr.transform.backends import try_backend


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["mpi4py-fft", slow("pyfftw")])
def test_a_second_run_finds_the_wisdom_and_the_kernels(backend, scene, tmp_path):
    if try_backend(backend) is None:
        pytest.skip(f"{backend} is not installed")
    other = distpr.simulate("seven-segment", tmp_path / "other", size=48)
    script = (
        "import sys, distpr; distpr.solve(distpr.load(sys.argv[1]), backend=sys.argv[2], "
        "method='lbfgs'); print('numba.np.arraymath' in sys.modules)"
    )
    stored = []
    for problem in (scene, other, scene):
        done = python(1, "-c", script, problem, backend, env={"DISTPR_CACHE": str(tmp_path)})
        stored.append(set(next(tmp_path.glob("*.wisdom")).read_text().splitlines()))
    assert stored[0] < stored[1] == stored[2]
    assert succeeded(done).stdout.strip() == "False"


def test_an_unusable_cache_does_no_harm(scene, tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path / "file" / "cache"))
    assert distpr.solve(distpr.load(scene)).error < 1e-6


@pytest.mark.parametrize("backend", ["pyfftw", "auto"])
def test_wisdom_is_cached_and_a_spoilt_cache_does_no_harm(backend, tmp_path, monkeypatch):
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path))
    field = complex_noise(4, (18, 20))
    expected = whole_grid(Communicator(), field, backend)
    (wisdom,) = tmp_path.iterdir()
    wisdom.write_bytes(b"(fftw-3 rubbish")
    assert np.allclose(whole_grid(Communicator(), field, backend), expected)
    assert b"fftw_wisdom" in wisdom.read_bytes()

    monkeypatch.setenv("DISTPR_CACHE", str(wisdom / "no folder can be made here"))
    assert np.allclose(whole_grid(Communicator(), field, backend), expected)
