"""The first stages of `auto`, stopped and resumed."""

import os
import re
import signal
from itertools import count
from unittest.mock import patch

import h5py
import numpy as np
import pytest
from launching import on_ranks

import distpr
from distpr.runs.watchdog import Watchdog
from distpr.solvers.milestones import Milestones, milestone

EXACT = {"reproducible": True, "backend": "pyfftw"}
SCENES = {"seven-segment": 256, "bead": 24, "granulation": 64, "tiles": 32, "specks": 48}


def signal_at_question(number):
    """Send SIGTERM just before a run asks for the `number`th time whether it may go on."""
    asked, allows_more = count(1), Watchdog.allows_more

    def ask(*arguments, **options):
        if next(asked) == number:
            os.kill(os.getpid(), signal.SIGTERM)
        return allows_more(*arguments, **options)

    return patch.object(Watchdog, "allows_more", ask)


def stop_early(comm, path, output, number):
    with signal_at_question(number), pytest.raises(distpr.Interrupted, match="first guess") as stop:
        distpr.solve(distpr.load(path), output=output, resume=True, **EXACT)
    return str(stop.value)


def steps_in(message):
    return int(re.search(r"after (\d+) step", message)[1])


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
@pytest.mark.parametrize("scene", SCENES)
def test_a_first_guess_resumes_bit_for_bit_on_other_ranks(scene, ranks, tmp_path):
    path = distpr.simulate(scene, tmp_path, size=SCENES[scene], noise="poisson", snr=35)
    output = tmp_path / "result.h5"
    first = steps_in(on_ranks(ranks, stop_early, path, output, 1)[0])
    assert 1 <= first <= ranks  # Each rank may have fitted a candidate.
    if scene != "granulation":  # Its first guess is a single step.
        assert steps_in(stop_early(None, path, output, 1)) == first + 1
    with h5py.File(tmp_path / "result.h5.checkpoint") as file:
        assert "run" not in file
    resumed = distpr.solve(distpr.load(path), output=output, resume=True, **EXACT)
    expected = distpr.solve(distpr.load(path), **EXACT)
    assert resumed.verdict == expected.verdict
    assert resumed.arrays.keys() == expected.arrays.keys()
    for name, values in expected.arrays.items():
        np.testing.assert_array_equal(resumed.arrays[name], values, name)


def test_a_study_resumes_within_the_first_guess_of_a_trial(tmp_path):
    problem = distpr.load(distpr.simulate("annular", tmp_path, size=48, noise="poisson"))
    output = tmp_path / "study.h5"
    with signal_at_question(1), pytest.raises(distpr.Interrupted):
        distpr.trials(problem, 2, output=output, **EXACT)
    with h5py.File(tmp_path / "study.h5.checkpoint" / "running-0.h5") as file:
        assert list(file) == ["milestones"]
    resumed = distpr.trials(problem, 2, output=output, resume=True, **EXACT)
    assert list(resumed.trials["error"]) == list(distpr.trials(problem, 2, **EXACT).trials["error"])


def test_noted_steps_are_not_done_again_unless_the_procedure_takes_another_way():
    done = []

    def procedure(notes, last):
        def step(name):
            return milestone(name, lambda: done.append(name) or name.upper())

        with notes.in_force():
            return milestone("outer", lambda: step("a") + step("b")), step(last)

    notes = Milestones([("a", "A")])
    assert procedure(notes, "c") == ("AB", "C") and done == ["b", "c"]
    assert notes.reached == [("outer", "AB"), ("c", "C")]
    assert procedure(Milestones(notes.reached), "d") == ("AB", "D") and done == ["b", "c", "d"]
