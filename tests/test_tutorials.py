"""The tutorials' commands run, and give the verdicts and the pictures that the pages show."""

import runpy

import h5py
import pytest
from launching import ENVIRONMENT, ROOT, launcher

import distpr
from distpr.simulations.instruments import ABERRATION

SCRIPT = runpy.run_path(str(ROOT / "docs" / "draw_pictures.py"))


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPT["TUTORIALS"])
def test_a_tutorial_does_what_it_says(name, tmp_path):
    launcher(2)  # Skips where there is no mpiexec.
    figures = SCRIPT["run_tutorial"](name, tmp_path, ENVIRONMENT | {"PATH": SCRIPT["PATH"]})
    assert figures
    for picture, figure in figures.items():
        assert figure.exists() and (ROOT / "docs" / "pictures" / picture).exists()
    result = distpr.read_result(tmp_path / ("long.h5" if name == "study" else "result.h5"))
    assert result.verdict != "poor"
    if name in ("microscope", "telescope", "scene"):
        assert all(abs(result.zernike[j - 1] - true) < 0.04 for j, true in ABERRATION.items())
    if name == "x-rays":
        with h5py.File(tmp_path / "grain" / "truth.h5") as truth:
            assert (result.phase - truth["phase"]).std() < 0.1
    if name not in ("scene", "study"):
        assert distpr.read_result(tmp_path / "wrong.h5").verdict == "poor"
