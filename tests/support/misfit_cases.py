"""Li and Zhou's scenes and methods."""

import numpy as np
import pytest

import distpr

DESCENT = ["steepest[line_search=wolfe]", "ncg", "lbfgs-wolfe", "newton"]
PAPERS = {
    "amplitude-sqrt": lambda p, d, e2: p - 2 * np.sqrt(p + e2) * np.sqrt(d),
    "poisson": lambda p, d, e2: (p - d * np.log(p + e2)) / 2,
    "intensity": lambda p, d, e2: (p - d) ** 2 / 4,
}


@pytest.fixture(scope="session", params=["annular", "von-karman"])
def paper(request, tmp_path_factory):
    path = distpr.simulate(request.param, tmp_path_factory.mktemp("paper"))
    return request.param, distpr.load(path, {"pupil.outside": "free"}), path.with_name("truth.h5")
