"""Tests of `distpr.simulations.li_zhou`."""

import h5py
import numpy as np
import pytest
from misfit_cases import DESCENT

import distpr


@pytest.mark.slow
@pytest.mark.parametrize("method", DESCENT)
def test_every_method_solves_the_papers_scenes(paper, method):
    result = distpr.solve(paper[1], method=method, misfit="amplitude-sqrt", truth=paper[2], seed=0)
    assert result.truth_error < 1e-5


@pytest.mark.parametrize(
    "name, waves", [("annular", 0.10), ("von-karman", 0.19), ("eighteen-segment", 0.21)]
)
def test_the_scenes_have_the_papers_rms_and_the_stated_snr(name, waves, tmp_path):
    def read(folder, file, dataset, **noise):
        distpr.simulate(name, tmp_path / folder, size=256, overwrite=True, **noise)
        with h5py.File(tmp_path / folder / file) as opened:
            return opened[dataset][()]

    phase, clean = read("a", "truth.h5", "phase"), read("a", "images.h5", "images")
    assert phase[phase != 0].std() / (2 * np.pi) == pytest.approx(waves, rel=0.02)
    noisy = read("b", "images.h5", "images", noise="poisson", snr=30)
    snr = 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(noisy - clean))
    assert snr == pytest.approx(30, abs=2.5)
