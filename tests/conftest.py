import os
from pathlib import Path

import launching  # It must see the environment before anything starts MPI.
import pytest

import distpr

pytest_plugins = ["misfit_cases", "point_sources", "report_cases", "study_cases"]
"""They hold the fixtures that several modules share."""


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        callspec = getattr(item, "callspec", None)
        ranks = callspec.params.get("ranks", 1) if callspec else 1
        if ranks != 1:
            item.add_marker(pytest.mark.mpi)
        if ranks > (3 if item.get_closest_marker("quick") else 2):
            item.add_marker(pytest.mark.slow)  # On two cores, these ranks mostly wait in turn.
        if item.get_closest_marker("slow"):
            item.add_marker(pytest.mark.timeout(900))


@pytest.fixture(scope="session", autouse=True)
def teams():
    yield
    launching.dismiss_teams()


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("DISTPR_DATA"):
        pytest.skip("DISTPR_DATA does not name the folder of measured data")
    return Path(os.environ["DISTPR_DATA"])


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """The problem file of a small noiseless seven-segment scene, beside its truth."""
    return distpr.simulate("seven-segment", tmp_path_factory.mktemp("scene"), size=64)
