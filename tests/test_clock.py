"""Tests of `distpr.clock`, and of the `seconds` that it gives a result."""

import os
import signal
import time

import numpy as np
import pytest
from specimens import image_of, metres, solved, specimen

import distpr
from distpr.holography import tuning
from distpr.holography.model import HolographyModel
from distpr.holography.window import Planes

HOUR = 3600.0


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_seconds_count_a_search_and_the_describing_but_no_loading(
    is_interrupted, monkeypatch, tmp_path
):
    skipped, real = [0.0], time.perf_counter
    monkeypatch.setattr(time, "perf_counter", lambda: real() + skipped[0])

    def slow_down(owner, name, hours, *, then_stop=False):
        quick = getattr(owner, name)

        def slow(*arguments):
            found = quick(*arguments)
            skipped[0] += hours * HOUR
            if then_stop:
                os.kill(os.getpid(), signal.SIGUSR1)
            return found

        monkeypatch.setattr(owner, name, slow)

    slow_down(tuning, "_tune", 1, then_stop=is_interrupted)
    slow_down(HolographyModel, "describe", 2)
    slow_down(HolographyModel, "__init__", 4)
    slow_down(Planes, "__init__", 8)
    case = specimen(105, 32)
    settings = {"output": tmp_path / "r.h5", "resume": True, "iterations": 2}
    flat = np.ones((32, 32))  # Without it another beam may be tried, in a second search.
    if is_interrupted:
        with pytest.raises(distpr.Interrupted):
            solved(case, image_of(case), metres(case, 1), settings, flat=flat)
    result = solved(case, image_of(case), metres(case, 1), settings, flat=flat)
    assert result.seconds // HOUR == 3
