"""Tests of `distpr.runs.problem_file`."""

import tomllib

import numpy as np
import pytest
from stored_stacks import STACK

import distpr

PROBLEM = """kind = "wavefront"
[images]
path = "a.npy"
[optics]
wavelength = "520 nm"
pixel = "0.13 um"
numerical_aperture = 0.85
defocus = { start = "-1 um", step = "500 nm" }
[solver]
iterations = 3
"""


@pytest.mark.parametrize(
    "content",
    [
        PROBLEM.encode("utf-8-sig"),
        PROBLEM.encode("utf-16"),
        PROBLEM.replace("\n", "\r\n").encode(),
        PROBLEM.replace(" um", "µm")
        .replace("[optics]", "[Optics]")
        .replace("wavefront", "Wavefront")
        .encode(),
    ],
)
def test_a_problem_file_reads_as_people_save_it(content, tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "p.toml").write_bytes(content)
    problem = distpr.load(tmp_path / "p.toml")
    assert (problem.wavelength, problem.pixel, problem.settings.iterations) == (520e-9, 130e-9, 3)
    assert problem.defocus[4].amount == pytest.approx(1e-6)


@pytest.mark.parametrize(
    "method, section, estimated", [("auto", "pupil", "basis"), ("lbfgs", "images", "background")]
)
def test_the_stored_settings_repeat_the_run(method, section, estimated, tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "p.toml").write_text(PROBLEM)
    first = distpr.solve(distpr.load(tmp_path / "p.toml"), method=method, seed=4)
    (tmp_path / "again.toml").write_text(first.settings)
    assert np.array_equal(distpr.solve(distpr.load(tmp_path / "again.toml")).field, first.field)
    assert estimated in tomllib.loads(first.settings)[section]
