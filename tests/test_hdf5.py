"""HDF5 beyond one file, NeXus and CXI."""

import h5py
import numpy as np
import pytest
import writers
from launching import python, succeeded
from test_formats import read

import distpr
from distpr.detector.detector import Detector

STACK = np.random.default_rng(0).integers(10, 900, (6, 12, 10)).astype(np.uint32)
DETECTOR = "entry/instrument/detector"


def load(path, **keys):
    changes = {f"images.{name}": value for name, value in keys.items()}
    return distpr.load(path, {"kind": "diffraction", **changes})


def light(problem):
    detector, rows = Detector(problem, problem.images.frame), range(problem.images.frame[0])
    return np.array([detector.intensity(plane, rows) for plane in range(len(detector))])


def add(path, **datasets):
    with h5py.File(path, "a") as file:
        for name, value in datasets.items():
            file[name] = value
    return path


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


def test_planes_that_were_never_written_get_a_note(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", (9, 12, 10), "u4", chunks=(1, 12, 10))[:6] = STACK
    assert 'images.planes = "0..5"' in load(tmp_path / "a.h5").input_notes()[0]
    assert np.array_equal(light(load(tmp_path / "a.h5", planes="0..5")), STACK)


def cxi(folder, data, **fields):
    image = {f"entry_1/image_1/{name}": each for name, each in {"data": data, **fields}.items()}
    link = {"entry_1/data_1/data": h5py.SoftLink("/entry_1/image_1/data")}
    (folder / "a.cxi").unlink(missing_ok=True)
    return add(folder / "a.cxi", **image, **link)


def test_cxi_says_what_its_values_are(tmp_path):
    path = cxi(tmp_path, STACK, data_type="unphased amplitude")
    assert np.array_equal(light(load(path)), STACK**2)
    assert "says amplitude" in load(path, quantity="intensity").input_notes()[0]
    path = cxi(tmp_path, 1j * STACK, data_type=np.bytes_("amplitude"))
    assert np.array_equal(light(load(path)), STACK**2)
    with pytest.raises(distpr.InputError, match="an autocorrelation"):
        load(cxi(tmp_path, STACK, data_type="autocorrelation"))


def test_cxi_gives_the_centre(tmp_path):
    path = cxi(tmp_path, STACK, image_center=[3.5, 7.5, 2.5], is_fft_shifted=0)
    assert load(path).centre == [2, 7, 3]
    assert load(path, planes=[1, 2, 3]).centre == [1, 7, 3]
    assert load(path, centre=[1, 1, 1]).centre == [1, 1, 1]
    assert load(cxi(tmp_path, STACK[0], image_center=[3, 7, 0])).centre == [7, 3]
    assert load(cxi(tmp_path, STACK, image_center=[5, 6, 3], is_fft_shifted=1)).centre == [0, 0, 0]
    assert load(cxi(tmp_path, STACK, image_center=[0, 0, 0])).centre is None


def test_only_some_bits_of_a_cxi_mask_reject(tmp_path):
    flags = np.zeros((12, 10), np.uint32)
    flags.flat[:32] = 1 << np.arange(32)
    values = light(load(cxi(tmp_path, STACK, mask=flags)))
    assert np.flatnonzero(np.isnan(values[3])).tolist() == [0, 1, 2, 3, 4, 7, 9, 10]


def test_cxi_axes_are_followed(tmp_path):
    flags = np.zeros((12, 10), np.uint32)
    flags[1, 8] = 1
    for axes, data, mask in (
        ("angle:x:y", STACK.swapaxes(1, 2), flags),
        ("angle:x:y", STACK.swapaxes(1, 2), flags.T),
        ("y:x:angle", np.moveaxis(STACK, 0, -1), flags),
    ):
        with h5py.File(path := cxi(tmp_path, data, mask=mask), "a") as file:
            file["entry_1/image_1/data"].attrs["axes"] = axes
        assert np.array_equal(read(path), np.where(flags, np.nan, STACK), equal_nan=True)
    with h5py.File(path := cxi(tmp_path, STACK), "a") as file:
        file["entry_1/image_1/data"].attrs["axes"] = "module_identifier:y:x"
    with pytest.raises(distpr.InputError, match="6 modules"):
        read(path)
