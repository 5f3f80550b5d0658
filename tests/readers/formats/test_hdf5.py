"""Tests of `distpr.readers.formats.hdf5`."""

import h5py
import numpy as np
import pytest
import writers
from detector_files import STACK, add, light, load
from launching import python, succeeded
from reading_back import read

import distpr

DETECTOR = "entry/instrument/detector"


def test_a_master_file_gives_its_frames_and_its_mask(tmp_path):
    writers.master(path := tmp_path / "scan.h5", STACK)
    flags = np.zeros(STACK.shape[1:], np.uint32)
    flags[2, 3], flags[4, 5], flags[6, 7] = 1, 0x100, 1 << 31  # The last is only a remark.
    maps = {"pixel_mask": flags, "flatfield": np.ones(flags.shape)}
    add(path, **{f"{DETECTOR}/detectorSpecific/{name}": each for name, each in maps.items()})
    expected = np.where(flags & 0xFFFF, np.nan, STACK)
    for name in (path, f"{path}:/entry/data"):
        assert np.array_equal(light(load(name)), expected, equal_nan=True)
    assert np.array_equal(light(load(path, header=False)), STACK)
    np.save(tmp_path / "copy.npy", STACK)
    assert np.array_equal(light(load(tmp_path / "copy.npy", mask=path)), expected, equal_nan=True)


@pytest.mark.parametrize(
    ("write", "gone", "planes"),
    [
        (writers.master, "scan_000002.h5", [0, 1, 4, 5]),
        (writers.master, "scan_000001.h5", [2, 3, 4, 5]),
        (writers.virtual, "scan_1.h5", [0, 2, 4]),
    ],
)
@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_lost_file_is_named_and_the_rest_can_be_used(tmp_path, write, gone, planes, is_damaged):
    write(path := tmp_path / "scan.h5", STACK)
    (tmp_path / gone).write_bytes(b"half") if is_damaged else (tmp_path / gone).unlink()
    with pytest.raises(distpr.InputError, match=f"{gone}.*images.planes"):
        load(path)
    with pytest.raises(distpr.InputError, match=gone):
        read(path)
    assert np.array_equal(light(load(path, planes=planes)), STACK[planes])


@pytest.mark.parametrize("write", [writers.master, writers.virtual])
def test_a_glob_over_a_master_and_its_frames_counts_them_once(tmp_path, write):
    write(tmp_path / "scan.h5", STACK)
    assert np.array_equal(read(distpr.open_array(tmp_path / "scan*.h5").origin), STACK)
    assert len(distpr.open_array(tmp_path)) == len(STACK)


def test_a_mask_never_stands_in_for_lost_frames(tmp_path):
    link = h5py.ExternalLink("frames.h5", "/data")
    for number, name in enumerate(("entry/data/data", "entry/data/data_000001")):
        path = add(tmp_path / f"{number}.h5", **{name: link, f"{DETECTOR}/pixel_mask": STACK[0]})
        with pytest.raises(distpr.InputError, match=r"there is no file frames\.h5"):
            load(path)


def test_a_source_that_stops_early_is_named(tmp_path):
    writers.virtual(path := tmp_path / "scan.h5", STACK, (np.s_[:3], np.s_[3:]))
    with h5py.File(tmp_path / "scan_1.h5", "w") as file:
        file["data"] = STACK[3:5]
    with pytest.raises(distpr.InputError, match=r"scan_1\.h5 stops early"):
        load(path)


def test_the_gaps_between_virtual_modules_are_not_light(tmp_path):
    writers.virtual(path := tmp_path / "scan.h5", STACK, (np.s_[:, :5], np.s_[:, 7:]))
    expected = STACK.astype(float)
    expected[:, 5:7] = np.nan
    assert np.array_equal(light(load(path)), expected, equal_nan=True)


def test_the_filters_of_other_files_load_by_themselves(tmp_path):
    writers.virtual(tmp_path / "a.h5", STACK)
    script = "import distpr; print(distpr.open_array('a.h5').read(1, range(12)).sum())"
    assert float(succeeded(python(1, "-c", script, cwd=tmp_path)).stdout) == STACK[1].sum()


def test_planes_that_were_never_written_get_a_note(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (9, 12, 10), "u4", chunks=(1, 12, 10))[:6] = STACK
    assert 'images.planes = "0..5"' in load(tmp_path / "a.h5").input_notes()[0]
    assert np.array_equal(light(load(tmp_path / "a.h5", planes="0..5")), STACK)
