"""Tests of `distpr.cli.inspecting`."""

import tomllib

import numpy as np
from header_files import STACK, ome

import distpr
from distpr.cli.inspecting import inspect


def test_inspect_prints_a_problem_file(tmp_path):
    stack = np.stack([STACK] * 2, 1)
    stack[..., 7] = 65535
    ome(tmp_path / "a.ome.tif", stack, wavelengths=(450, 670))
    text = inspect(str(tmp_path / "a.ome.tif"), "holography")
    for fact in ("z 5, channel 2, y 20, x 24", "wavelength 450 nm", "that read 65535"):
        assert fact in text
    (tmp_path / "problem.toml").write_text(text)
    problem = distpr.load(tmp_path / "problem.toml")
    assert (problem.images.name, problem.pixel) == ("a.ome.tif:channel=0", 1e-7)

    np.savez(tmp_path / "a.npz", dark=STACK[0], light=STACK)
    text = inspect(str(tmp_path / "a.npz"))
    assert "dark: 20 x 24" in text and "# wavelength = " in text and "pass --kind" in text
    assert tomllib.loads(text)["images"]["path"].endswith("a.npz:light")


def test_inspect_names_an_energy_and_suggests_a_material(tmp_path):
    ome(tmp_path / "a.ome.tif", np.stack([STACK] * 2, 1), wavelengths=(0.1, 0.1))
    text = inspect(str(tmp_path / "a.ome.tif"), "holography")
    assert "12.4 keV" in text
    assert tomllib.loads(text.replace("# delta_beta", "delta_beta"))["object"]["delta_beta"] > 1

    np.save(tmp_path / "a.npy", STACK)
    assert "keV" in inspect(str(tmp_path / "a.npy"), "holography")
    assert "keV" not in inspect(str(tmp_path / "a.npy"))
