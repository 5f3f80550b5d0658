"""The pixels that a file itself calls no measurement, by a mask or by their values."""

import h5py
import numpy as np
import pytest
import writers
from camera_files import write_fits
from detector_files import STACK, add, light, load

import distpr

DETECTOR = "entry/instrument/detector"
CXI = "entry_1/instrument_1/detector_1"
EACH = np.random.default_rng(1).random(STACK.shape) < 0.1
ONE = EACH[0]


def left_out(name):
    return np.isnan(light(load(name, markers=[])))


def own_mask(name):
    mask = distpr.open_array(name).own_mask
    return mask and np.array([mask.read(n, range(mask.frame[0])) for n in range(len(mask))])


@pytest.mark.parametrize("name", ["a.nxs", "a.cxi"])
@pytest.mark.parametrize(
    ("data", "mask", "bad"),
    [
        (STACK, ONE[None], ONE),
        (STACK, ONE[None, None], ONE),
        (STACK, ONE[..., None], ONE),
        (STACK, np.where(ONE, np.nan, 0), ONE),
        (STACK, EACH, EACH),
        (STACK, EACH[:, None], EACH),
        (STACK[:, None], EACH, EACH),
        (STACK[0], ONE[None], ONE),
    ],
)
def test_axes_of_length_one_do_not_keep_a_mask_from_fitting(tmp_path, name, data, mask, bad):
    group, key = (DETECTOR, "pixel_mask") if name == "a.nxs" else (CXI, "mask")
    found = left_out(add(tmp_path / name, **{f"{group}/data": data, f"{group}/{key}": mask}))
    assert np.array_equal(found, np.broadcast_to(bad, found.shape))


@pytest.mark.parametrize("mask", [EACH[:4], ONE[:5], ONE.ravel(), h5py.SoftLink("/nowhere")])
def test_a_mask_that_does_not_fit_gets_a_note(tmp_path, mask):
    nexus = {"data": STACK, "pixel_mask": ONE, "pixel_mask_2": mask}
    add(tmp_path / "a.nxs", **{f"{DETECTOR}/{key}": each for key, each in nexus.items()})
    add(tmp_path / "a.cxi", **{f"{CXI}/data": STACK, f"{CXI}/mask": mask})
    for name in ("a.nxs", "a.cxi"):
        assert "was not used as a mask" in " ".join(load(tmp_path / name).input_notes())


def test_a_mask_counts_that_does_not_lie_beside_the_data(tmp_path):
    add(tmp_path / "a.cxi", **{"entry_1/data_1/data": STACK, f"{CXI}/mask": ONE})
    add(tmp_path / "frames.h5", **{f"{DETECTOR}/data": STACK, f"{DETECTOR}/pixel_mask": ONE})
    link = h5py.ExternalLink("frames.h5", f"/{DETECTOR}/data")
    add(tmp_path / "a.h5", **{"entry/data/data": link})
    add(tmp_path / "b.h5", **{"entry/data/data_000001": link})
    for name in ("a.cxi", "a.h5", "b.h5"):
        assert (left_out(tmp_path / name) == ONE).all()


def test_a_virtual_mask_without_its_source_is_refused(tmp_path):
    layout = h5py.VirtualLayout(ONE.shape, "u4")
    layout[:] = h5py.VirtualSource("gone.h5", "mask", ONE.shape)
    with h5py.File(add(tmp_path / "a.h5", **{f"{DETECTOR}/data": STACK}), "a") as file:
        file.create_virtual_dataset(f"{DETECTOR}/pixel_mask", layout)
    with pytest.raises(distpr.InputError, match=r"no file gone\.h5"):
        load(tmp_path / "a.h5")


@pytest.mark.parametrize(
    ("dtype", "gap", "attributes", "fill"),
    [
        ("u2", 950, {"_FillValue": 950}, None),
        ("f4", -999.9, {"missing_value": [-1, -999.9]}, None),
        ("i2", 3, {"valid_min": 10}, None),
        ("u2", 901, {"valid_range": [0, 900]}, None),
        ("i4", -7, {}, -7),
    ],
)
def test_an_hdf5_dataset_names_its_gaps(tmp_path, dtype, gap, attributes, fill):
    values = np.where(EACH, gap, STACK.astype(float)).astype(dtype)
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("data", data=values, fillvalue=fill).attrs.update(attributes)
    assert np.array_equal(left_out(path), EACH)
    add(tmp_path / "b.h5", **{"entry/data_000001": h5py.ExternalLink("a.h5", "data")})
    assert np.array_equal(left_out(tmp_path / "b.h5"), EACH)


def test_a_fill_value_that_could_be_light_is_light(tmp_path):
    writers.hdf5(tmp_path / "a.h5", STACK, fillvalue=STACK[0, 0, 0])
    assert own_mask(tmp_path / "a.h5") is None


def test_nexus_bounds_the_valid_counts(tmp_path):
    top = 2**24 - 1  # It has more digits than a length is given.
    values = np.where(EACH, np.where(STACK % 2, 9, top), STACK)
    fields = {"data": values, "underload_value": STACK.min(), "saturation_value": top}
    path = add(tmp_path / "a.nxs", **{f"{DETECTOR}/{key}": each for key, each in fields.items()})
    assert np.array_equal(left_out(path), EACH)


def test_an_edf_names_its_dummy(tmp_path):
    pytest.importorskip("fabio")
    values = np.where(EACH, -10 + (STACK % 3) / 8, STACK).astype("f4")
    writers.edf(path := tmp_path / "a.edf", values[:1], Dummy="-10", DDummy="0.3")
    assert np.array_equal(own_mask(path), EACH[:1])
    writers.edf(path, values, DUMMY="-10")  # Only the first frame has this header.
    assert np.array_equal(own_mask(path)[0], values[0] == -10)
    writers.edf(path, values * ~EACH, Dummy="0", DDummy="0.1", RasterOrientation="3")
    assert own_mask(path) is None and "mirrored" in distpr.open_array(path).notes[0]


def test_a_cbf_names_its_gaps_and_its_overload(tmp_path):
    pytest.importorskip("fabio")
    values = np.where(ONE, -1 - STACK[0].astype("i4") % 2, STACK[0]).astype("i4")
    writers.cbf(path := tmp_path / "a.cbf", values, **{"_array_data.header_convention": "SLS_1.0"})
    assert np.array_equal(own_mask(path), [ONE])
    writers.cbf(path, values)
    table = b"loop_\n_array_intensities.overload\n_array_intensities.undefined_value\n800 -2\n"
    path.write_bytes(path.read_bytes().replace(b"_array_data.data", table + b"_array_data.data"))
    assert np.array_equal(left_out(path)[0], (values == -2) | (values >= 800))


@pytest.mark.parametrize("key", ["dark", "flat", "sigma", "pixel_weights"])
@pytest.mark.parametrize("name", ["map.h5", "map.edf", "map.nxs"])
def test_a_gap_in_a_map_leaves_the_pixel_out(tmp_path, name, key):
    values, path = np.where(ONE, 5, 1).astype("f4"), tmp_path / name
    if name == "map.edf":
        pytest.importorskip("fabio")
        writers.edf(path, values[None], Dummy="5")
    elif name == "map.nxs":
        add(path, **{f"{DETECTOR}/data": values, f"{DETECTOR}/pixel_mask": ONE})
    else:
        with h5py.File(path, "w") as file:
            file.create_dataset("data", data=values).attrs["_FillValue"] = 5
    images = add(tmp_path / "a.h5", data=STACK)
    assert (np.isnan(light(load(images, markers=[], **{key: path}))) == ONE).all()
    assert np.isfinite(light(load(images, markers=[], header=False, **{key: path}))).all()


def test_the_overscan_of_a_fits_is_left_out(tmp_path):
    path = write_fits(tmp_path / "a.fits", STACK, DATASEC="[3:10,1:11]")
    lit = np.zeros(STACK.shape, bool)
    lit[:, :11, 2:] = True
    assert np.array_equal(left_out(path), ~lit)
    for section in ("[3:12,1:12]", "[1:10,1:12]"):  # From before a trim, and after it.
        assert own_mask(write_fits(path, STACK, DATASEC=section)) is None


def test_packed_values_are_unpacked_after_their_gaps_are_found(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        dataset = file.create_dataset("data", data=np.where(EACH, 950, STACK))
        dataset.attrs.update(scale_factor=0.5, add_offset=-3.0, _FillValue=950)
    expected = np.where(EACH, np.nan, STACK / 2 - 3)
    assert np.array_equal(light(load(path, markers=[])), expected, equal_nan=True)
