"""Tests of `distpr.readers.formats.hdf5_links`."""

import h5py
import numpy as np
import pytest
import writers
from detector_files import STACK, add
from reading_back import read

import distpr
from distpr.readers.arrays import open_stored


def with_raw_storage(path):
    STACK.tofile(path.with_suffix(".bin"))
    with h5py.File(path, "w") as file:
        storage = [(f"{path.stem}.bin", 0, h5py.h5f.UNLIMITED)]
        file.create_dataset("data", STACK.shape, STACK.dtype, external=storage)
    return path


@pytest.mark.parametrize("name", ["master.h5", "master.cxi"])
def test_every_file_behind_a_link_is_listed(tmp_path, name):
    writers.virtual(tmp_path / "inner.h5", STACK)
    add(tmp_path / "step.h5", on=h5py.ExternalLink("inner.h5", "/entry"))
    add(tmp_path / "step.h5", soft=h5py.SoftLink("on/data"))
    layout = h5py.VirtualLayout(STACK.shape, STACK.dtype)
    layout[:] = h5py.VirtualSource("step.h5", "soft/data", STACK.shape)
    with_raw_storage(tmp_path / "dark.h5")
    add(tmp_path / "mask.h5", mask=0 * STACK[0], back=h5py.ExternalLink(name, "/"))
    with h5py.File(tmp_path / name, "w") as file:
        file.create_virtual_dataset("entry_1/data_1/data", layout)
        file["entry_1/data_1/mask"] = h5py.ExternalLink("mask.h5", "mask")
        file["dark"] = h5py.ExternalLink("dark.h5", "data")
        file["circle"] = h5py.ExternalLink("mask.h5", "back/circle")
    stored = open_stored(tmp_path / name, "/entry_1/data_1/data")
    assert stored.linked == set(tmp_path.iterdir()) - {tmp_path / name}
    assert np.array_equal(read(f"{tmp_path / name}:/entry_1/data_1/data"), STACK)


def test_a_file_that_lends_only_its_mask_stays_in_a_glob(tmp_path):
    add(tmp_path / "1.h5", **{"entry/data": STACK[:3], "entry/pixel_mask": 0 * STACK[0]})
    link = h5py.ExternalLink("1.h5", "entry/pixel_mask")
    add(tmp_path / "2.h5", **{"entry/data": STACK[3:], "entry/pixel_mask": link})
    assert np.array_equal(read(tmp_path / "*.h5"), STACK)


def test_raw_storage_is_found_from_any_folder_and_must_be_whole(tmp_path):
    path = with_raw_storage(tmp_path / "a.h5")
    assert np.array_equal(read(path), STACK)
    STACK[:5].tofile(tmp_path / "a.bin")
    with pytest.raises(distpr.InputError, match=r"a\.bin, which stops early"):
        read(path)
