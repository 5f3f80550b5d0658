"""Tests of `distpr.runs.checkpointer`."""

import shutil
import time

import numpy as np
import pytest
from launching import (
    finish,
    kill,
    slow,
    start,
)
from resuming import EXACT, EXACT_FLAGS, assert_same_result, assert_same_study, wait_for

import distpr


def last_change(folder):
    try:
        return max(
            (
                each.stat().st_mtime_ns
                for each in folder.rglob("*.checkpoint*")
                if each.name[0] != "."
            ),
            default=0,
        )
    except FileNotFoundError:
        return 0


MOMENTS = [slow(20)]


def kill_repeatedly(moments, command, flags, scene, folder, finish_and_check):
    """Each job takes up the last one's checkpoint on other ranks, and so does a check of a copy."""
    work, generator, interrupted = folder / "work", np.random.default_rng(20), 0
    for moment in range(moments):
        work.mkdir(exist_ok=True)
        before, ranks = last_change(work), 2 + moment % 2
        arguments = f"{flags} {EXACT_FLAGS} -o out.h5 --checkpoint-every 0.004".split()
        process = start(ranks, "-m", "distpr", command, scene, *arguments, cwd=work)
        wait_for(lambda before=before: last_change(work) > before, process)
        time.sleep(generator.uniform(0, 0.15))
        kill(process)
        assert "distpr:" not in finish(process).stderr
        finish_and_check(shutil.copytree(work, folder / f"copy{moment}") / "out.h5")
        assert [
            each.name for each in (folder / f"copy{moment}").iterdir() if each.suffix != ".csv"
        ] == ["out.h5"]
        if (work / "out.h5").exists():
            shutil.rmtree(work)
        else:
            interrupted += 1
    assert interrupted >= 3 * moments // 4


@pytest.mark.parametrize("moments", MOMENTS)
def test_a_solve_survives_sigkill(moments, scene, tmp_path):
    problem, recipe = distpr.load(scene), "40*(sequential:2,lbfgs:4,averaged:2)"
    settings = {"method": recipe, "relaxation": 0.01, "seed": 3, **EXACT}
    expected = distpr.solve(problem, **settings)

    def finish_and_check(output):
        assert_same_result(distpr.solve(problem, output=output, resume=True, **settings), expected)

    flags = f"--method {recipe} --seed 3 --set solver.relaxation=0.01"
    kill_repeatedly(moments, "solve", flags, scene, tmp_path, finish_and_check)


@pytest.mark.parametrize("moments", MOMENTS)
def test_a_study_survives_sigkill(moments, scene, tmp_path):
    problem = distpr.load(scene)
    settings = {"starts": 12, "method": ["lbfgs", "sequential"], "iterations": 20, **EXACT}
    expected = distpr.trials(problem, **settings)

    def finish_and_check(output):
        journal, seen = output.with_name("out.h5.checkpoint") / "journal.jsonl", []
        recorded = max(0, journal.read_bytes().count(b"\n") - 1) if journal.exists() else 24
        study = distpr.trials(problem, output=output, resume=True, progress=seen.append, **settings)
        assert_same_study(study, expected)
        if seen:  # No finished trial is lost, and none runs again.
            assert [each.finished for each in seen] == list(range(recorded, 25))

    flags = "--starts 12 --method lbfgs --method sequential --iterations 20"
    kill_repeatedly(moments, "trials", flags, scene, tmp_path, finish_and_check)
