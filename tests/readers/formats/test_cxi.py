"""Tests of `distpr.readers.formats.cxi`."""

import h5py
import numpy as np
import pytest
from detector_files import STACK, add, light, load
from launching import distpr_command, succeeded
from patterns import Sample
from reading_back import read

import distpr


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


@pytest.mark.slow
def test_cxi_is_read_with_its_mask_and_written(tmp_path):
    sample = Sample((9, 12, 11))
    bits = np.zeros((12, 11), np.uint32)
    bits[2, 3], bits[4, 4] = 0x4, 0x1000
    with h5py.File(tmp_path / "scan.cxi", "w") as file:
        detector = file.create_group("entry_1/instrument_1/detector_1")
        detector["data"], detector["mask"] = sample.modulus**2 + 1e9 * (bits == 4), bits
        file["entry_1/data_1/data"] = h5py.SoftLink(f"{detector.name}/data")
    np.save(tmp_path / "support.npy", sample.support)
    arguments = "--kind", "diffraction", "--support", "support.npy", "--iterations", 30
    done = distpr_command(2, "solve", "scan.cxi", *arguments, "-o", "out.cxi", cwd=tmp_path)
    assert "Left 9 pixels free" in succeeded(done).stdout and (tmp_path / "out.png").exists()
    with h5py.File(tmp_path / "out.cxi") as file:
        image = file["entry_1/image_1"]
        assert np.array_equal(image["data"], distpr.read_result(tmp_path / "out.cxi").field)
        assert np.array_equal(image["mask"][()] == 0x10000, sample.support)
