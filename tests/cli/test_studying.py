"""Tests of `distpr.cli.studying`."""

import csv

import h5py
import pytest
from launching import distpr_command, succeeded
from resuming import assert_same_result

import distpr


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_command_prints_writes_and_draws(ranks, scene, tmp_path):
    flags = f"--starts 3 --method lbfgs --method sequential --truth {scene.parent}/truth.h5".split()
    done = succeeded(distpr_command(ranks, "trials", scene, *flags, cwd=tmp_path))
    assert done.stdout.count("relative to lbfgs") == 1 and "of the truth" in done.stdout
    assert {each.name for each in tmp_path.iterdir()} == {"study.h5", "study.csv", "study.png"}
    with (tmp_path / "study.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["lbfgs", "sequential"]
    with h5py.File(tmp_path / "study.h5") as file:
        for name in ("method", "seed", "iterations", "seconds", "error", "success", "stop_reason"):
            assert file["trials"][name].shape == (6,)
        assert file["best/field"].shape == (64, 64)
        assert file["history/error"][-1] == file["trials/error"][-1]
    assert_same_result(
        distpr.read_result(tmp_path / "study.h5"), distpr.read_study(tmp_path / "study.h5").best
    )
