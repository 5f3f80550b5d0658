"""Tests of `distpr.readers.formats.nexus`."""

import h5py
import numpy as np
import pytest
from detector_files import STACK, add, light, load
from reading_back import read

import distpr


def test_nexus_says_which_array_is_the_data(tmp_path):
    path = add(tmp_path / "a.nxs", **{"b/plot/counts": STACK, "b/plot/errors": STACK + 1})
    add(path, **{"a/plot/counts": STACK + 2, "loop": h5py.SoftLink("/")})
    with pytest.raises(distpr.InputError, match="several arrays"):
        read(path)
    with h5py.File(path, "a") as file:
        file["b/plot/counts"].attrs["signal"] = 1  # The older way.
    assert np.array_equal(read(path), STACK)
    with h5py.File(path, "a") as file:
        file.attrs["default"], file["a"].attrs["default"] = "a", np.bytes_("plot")
        file["a/plot"].attrs["signal"] = np.array([b"counts"])
    assert np.array_equal(read(path), STACK + 2)
    assert np.array_equal(read(f"{path}:/a/plot"), STACK + 2)


def test_each_detector_keeps_its_own_mask(tmp_path):
    flags = np.eye(12, 10, dtype=np.uint32)
    path = add(tmp_path / "a.nxs", **{"entry/a/data": STACK, "entry/b/data": STACK})
    add(path, **{"entry/a/pixel_mask": flags})
    assert np.isnan(light(load(f"{path}:/entry/a/data"))).sum() == 60
    assert not np.isnan(light(load(f"{path}:/entry/b/data"))).any()
