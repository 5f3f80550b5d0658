"""Tests of `distpr.runs.forecast`."""

import re
import tracemalloc

import numpy as np
import pytest
from launching import distpr_command, slow, succeeded

import distpr
from distpr.parallel.communicator import Communicator
from distpr.runs.choices import settings_for
from distpr.runs.forecast import PROCESS_BYTES, Forecast


@pytest.mark.slow
@pytest.mark.parametrize("method", ["auto", slow("lbfgs:8")])
def test_the_forecast_matches_what_is_allocated(method, tmp_path):
    problem = distpr.load(distpr.simulate("seven-segment", tmp_path, size=1536))
    keys = {"method": method, "threads": 1, "tolerance": 1e-3}
    forecast = Forecast.of(problem, settings_for(problem, keys), Communicator())
    distpr.solve(problem, **keys | {"iterations": 1})  # Compiling allocates too.
    tracemalloc.start()
    distpr.solve(problem, gather=False, **keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert forecast.bytes_per_rank(1, forecast.least) - PROCESS_BYTES == pytest.approx(peak, 0.2)


def test_a_layout_holds_a_problem_that_one_node_cannot():
    images = np.broadcast_to(1.0, (2, 65536, 65536))
    problem = distpr.Holography(images, wavelength="1 um", pixel="5 um", distance=["0 m", "1 mm"])
    forecast = Forecast.of(problem, settings_for(problem, {}), Communicator())
    nodes, ranks = forecast.layout(256e9, 64)
    assert nodes > 1
    assert 100e9 < ranks * forecast.bytes_per_rank(nodes * ranks, forecast.most) < 256e9


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_dry_run_writes_nothing(ranks, scene, tmp_path):
    text = succeeded(distpr_command(ranks, "solve", scene, "--dry-run", cwd=tmp_path)).stdout
    assert re.search(rf"GiB for each rank, [\d.]+ GiB over {ranks} rank", text)
    assert text.count("Layout") == 1
    assert ("slabs; each rank sends" in text) == (ranks > 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("ranks", [2])
def test_a_dry_run_tells_of_a_split_by_planes(ranks, tmp_path):
    problem = distpr.simulate("binned-bar-chart", tmp_path, size=32)
    flags = "--dry-run", "--method", "lbfgs"
    assert (
        "on 2 teams of 1 rank" in succeeded(distpr_command(ranks, "solve", problem, *flags)).stdout
    )
