"""A stored fit to report on."""

import pytest
from telescope import Telescope

import distpr


@pytest.fixture(scope="session")
def fitted(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "result.h5"
    distpr.solve(Telescope(width=25, pixels=27, modes=8).problem(), output=path)
    return path
