"""Stopping a run, and comparing what a resumed one gives."""

import os
import signal
import time

import numpy as np

EXACT = {"reproducible": True, "tolerance": 0, "backend": "pyfftw"}
EXACT_FLAGS = "--reproducible --tolerance 0 --backend pyfftw --no-figure --resume"


def signal_at(iteration, number=signal.SIGUSR1):
    def progress(at):
        if at.iteration == iteration:
            os.kill(os.getpid(), number)

    return progress


def assert_same_result(found, expected, extra_ffts=0):
    assert found.ffts == expected.ffts + extra_ffts
    for name in ("iterations", "evaluations", "error", "stop_reason"):
        assert getattr(found, name) == getattr(expected, name), name
    for name in ("field", "phase", "history/error"):
        assert np.array_equal(found.arrays[name], expected.arrays[name]), name


def assert_same_study(found, expected):
    for name in expected.trials.keys() - {"seconds"}:
        np.testing.assert_array_equal(found.trials[name], expected.trials[name], name)
    for name in (name for name in expected.table if not name.startswith("seconds")):
        np.testing.assert_array_equal(found.table[name], expected.table[name], name)
    np.testing.assert_array_equal(found.agreement["distance"], expected.agreement["distance"])
    assert_same_result(found.best, expected.best)


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition() and process.poll() is None:
        assert time.monotonic() < deadline
        time.sleep(0.01)
