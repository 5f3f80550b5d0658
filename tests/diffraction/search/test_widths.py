"""Tests of `distpr.diffraction.search.widths`."""

import numpy as np
from compact_objects import counted, finely_sampled, likeness

import distpr
from distpr.diffraction.search.widths import Width


def rippled():
    """A detector's ripple puts spots far out in the autocorrelation, as a wide object would."""
    truth, intensity = finely_sampled(320)
    y, x = np.indices(truth.shape)
    ripple = 1 + 0.1 * np.cos(2.5 * x) + 0.1 * np.cos(2.2 * y)
    return truth, distpr.Diffraction(counted(intensity * ripple, 1e8))


def test_a_width_that_a_ripple_spoils_loses_to_a_narrower_one():
    truth, problem = rippled()
    result = distpr.solve(problem)
    assert likeness(result.field, truth) > 0.93 and result.verdict != "poor"
    is_width = result.arrays["candidates/stage"] == b"width"
    names, scores = (result.arrays[f"candidates/{each}"][is_width] for each in ("name", "score"))
    first, winner = (int(names[each].split()[3]) for each in (0, scores.argmin()))
    assert first > 100 and 20 <= winner < 50


def test_starts_that_agree_on_a_blob_are_no_evidence(monkeypatch):
    monkeypatch.setattr(Width, "narrowed", lambda self, shares: None)
    monkeypatch.setattr(Width, "finer", [])
    monkeypatch.setattr(Width, "first", property(lambda self: self.copy(24**2)))
    result = distpr.solve(rippled()[1], iterations=1)
    assert result.arrays["search/likeness"][1] > 0.88
    assert result.verdict == "poor" and result.resolution is None
