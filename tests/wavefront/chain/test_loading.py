"""Tests of `distpr.wavefront.chain.loading`."""

import numpy as np
from point_sources import BENCH, PHOTONS

import distpr


def test_auto_passes_on_the_notes_on_pixels_but_not_that_on_a_first_background():
    counts = np.random.default_rng(0).poisson(PHOTONS * BENCH.light(32) + 20)
    counts = np.minimum(counts, counts.max() // 3)
    counts[:, 3] = -9999
    notes = " ".join(distpr.solve(distpr.Wavefront(counts, gain=1, **BENCH.keys)).notes)
    assert "read -9999" in notes and "taken to be saturated" in notes
    assert "Estimated the background" not in notes
