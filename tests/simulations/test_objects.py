"""Tests of `distpr.simulations.objects`."""

import h5py
import numpy as np
import pytest
from launching import distpr_command, succeeded
from patterns import forward


@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("scene, size", [("tiles", 37), ("crystal", 18)])
def test_a_scenes_pattern_is_its_truths(tmp_path, scene, size, ranks):
    succeeded(distpr_command(ranks, "simulate", scene, "--size", size, "-o", tmp_path))
    with h5py.File(tmp_path / "images.h5") as images, h5py.File(tmp_path / "truth.h5") as truth:
        np.testing.assert_allclose(images["images"], abs(forward(truth["field"])) ** 2, atol=1e-9)
