"""Tests of `distpr.schema.header`."""

import sys

import h5py
import mrcfile
import numpy as np
import pytest
import writers
from astropy.io import fits
from detector_files import light, load
from header_files import STACK, ome
from reading_back import read

import distpr
from distpr.parallel.communicator import Communicator
from distpr.schema.fingerprint import fingerprint

PLANES = {"optics.defocus": {"start": "-400 nm", "step": "200 nm"}}


def imagej(path):
    metadata = {"axes": "ZYX", "unit": "\\u00B5m", "spacing": 0.2}
    writers.tiff(path, STACK, imagej=True, resolution=(10, 10), metadata=metadata)


def nexus(path):
    writers.hdf5(path, STACK)
    with h5py.File(path, "a") as file:
        for name, value, unit in (
            ("detector/x_pixel_size", 0.1, "um"),
            ("beam/incident_wavelength", 5200.0, "angstrom"),
        ):
            file.create_dataset(f"entry/instrument/{name}", data=value).attrs["units"] = unit


def camera_fits(path, **changes):
    cards = {"XPIXSZ": 0.1, "WAVELEN": (5.2e-7, "[m]"), "FOCALLEN": 900, "APTDIA": 90}
    cards |= {"GAIN": (2.5, "e-/ADU"), **changes}
    hdu = fits.PrimaryHDU(STACK)
    hdu.header.update(cards)
    hdu.writeto(path, overwrite=True)


SIZES = {"pixel": 1e-7, "z_step": 2e-7}
LENS = {"numerical_aperture": 1.4, "refractive_index": 1.518}
PILATUS = "# Pixel_size 172e-6 m x 172e-6 m\r\n# Count_cutoff 1048574 counts\r\n# Wavelength 1.5 A"
HEADERS = {
    "a.ome.tif": (ome, None, SIZES | LENS | {"wavelength": 520e-9}),
    "imagej.tif": (imagej, None, SIZES),
    "printed.tif": (lambda path: writers.tiff(path, STACK, resolution=(300, 300)), None, {}),
    "a.lsm": (lambda path: writers.lsm(path, STACK, (1e-7, 1e-7, 2e-7)), None, SIZES),
    "a.stk": (lambda path: writers.stk(path, STACK), None, {"z_step": 2e-7}),
    "a.nxs": (nexus, None, {"pixel": 1e-7, "wavelength": 520e-9}),
    "a.fits": (
        camera_fits,
        None,
        {"pixel": 1e-7, "wavelength": 520e-9, "f_number": 10, "gain": 2.5},
    ),
    "a.mrc": (lambda path: mrcfile.write(path, STACK, voxel_size=(1e3, 1e3, 2e3)), None, SIZES),
    "a.nd2": (lambda path: writers.nd2(path, STACK), "nd2", SIZES | LENS | {"wavelength": 520e-9}),
    "a.lif": (lambda path: writers.lif(path, STACK), "liffile", SIZES | LENS),
    "a.czi": (
        lambda path: writers.czi(path, STACK, scale_x=1e-7, scale_y=1e-7, scale_z=2e-7),
        "pylibCZIrw",
        SIZES,
    ),
    "a.edf": (lambda path: writers.edf(path, STACK, PSize_1="1e-7"), "fabio", {"pixel": 1e-7}),
    "a.cbf": (
        lambda path: writers.cbf(path, STACK[0], **{"_array_data.header_contents": PILATUS}),
        "fabio",
        {"pixel": 172e-6, "wavelength": 1.5e-10, "saturation": 1048574},
    ),
}


@pytest.mark.parametrize("name", HEADERS)
def test_a_header_is_read(tmp_path, name):
    write, library, expected = HEADERS[name]
    pytest.importorskip(library or "numpy")
    write(tmp_path / name)
    stated = vars(distpr.open_array(tmp_path / name).header)
    found = {key: at for key, at in stated.items() if at and key not in ("source", "pixel_height")}
    assert found == pytest.approx(expected, rel=1e-6, abs=0)


def test_a_key_overrides_the_header_and_gets_a_note(tmp_path):
    ome(path := tmp_path / "a.ome.tif")
    problem = distpr.load(path, PLANES | {"optics.pixel": "0.1004 um"})
    assert (problem.wavelength, problem.pixel, problem.refractive_index) == (
        520e-9,
        100.4e-9,
        1.518,
    )
    assert "OME metadata: wavelength 520 nm, numerical_aperture 1.4" in problem.describe_input()
    assert not problem.input_notes()
    keys = {
        "optics.pixel": "65 nm",
        "optics.f_number": 2,
        "optics.defocus": ["0 um", "1 um"] * 2 + ["4 um"],
    }
    problem = distpr.load(path, keys)
    assert (problem.pixel, problem.numerical_aperture) == (65e-9, None)
    assert len(problem.input_notes()) == 3
    assert "pixel 65 nm, but the OME metadata of a.ome.tif says 100 nm" in problem.input_notes()[0]
    with pytest.raises(distpr.InputError, match=r"Add optics\.wavelength"):
        distpr.load(path, PLANES | {"images.header": False})


def test_a_header_serves_python_too_and_leaves_a_bare_problem_bare(tmp_path):
    ome(tmp_path / "a.ome.tif")
    images, planes = distpr.open_array(tmp_path / "a.ome.tif"), [f"{n} waves" for n in range(5)]
    assert distpr.Wavefront(images, defocus=planes).pixel == 1e-7
    assert distpr.Wavefront(images, defocus=planes, aperture=np.ones((20, 24))).pixel is None
    assert distpr.Wavefront(images, defocus={"start": "-1 um"}).defocus[5].amount == pytest.approx(
        0
    )


def test_the_stage_s_positions_give_the_direction_and_uneven_steps(tmp_path):
    path, kind = tmp_path / "a.ome.tif", {"kind": "holography"}
    ome(path, z=[7.01, 6.8, 6.59, 6.4, 6.2])
    assert distpr.load(path, kind).distances == pytest.approx(-2e-7 * np.arange(5), abs=1e-12)
    ome(path, z=[5, 6, 8, 12, 20])
    assert 1e6 * distpr.load(path, kind).distances == pytest.approx([0, 1, 3, 7, 15])


def test_each_channel_has_its_wavelength(tmp_path):
    ome(path := tmp_path / "a.ome.tif", np.stack([STACK] * 2, 1), wavelengths=(450, 670))
    assert distpr.load(f"{path}:channel=1", PLANES).wavelength == 670e-9


def test_a_gain_is_taken_only_where_it_is_one(tmp_path):
    path = tmp_path / "a.fits"
    for cards in ({"GAIN": (20, "Sensor gain")}, {"GAIN": 139}, {"BUNIT": "electron"}):
        camera_fits(path, **cards)
        assert load(path).gain is None
    camera_fits(path, GAIN=139, EGAIN=0.25)
    assert (load(path).gain, load(path, sigma=3).gain) == (0.25, None)
    assert "images.gain" not in fingerprint(load(path), Communicator())
    assert "images.gain" in fingerprint(load(path, gain=0.25), Communicator())


def test_imagej_s_signed_counts(tmp_path):
    counts, metadata = STACK.astype(int) - 50, {"axes": "ZYX", "cf": 0, "c0": -32768.0, "c1": 1.0}
    path = tmp_path / "a.tif"
    writers.tiff(path, (counts + 32768).astype(np.uint16), imagej=True, metadata=metadata)
    assert np.array_equal(read(path), counts)
    for dark in (7, 32768 + 7):  # The second is for those who have taken the offset off themselves.
        assert np.array_equal(light(load(path, dark=dark)), counts - 7)


@pytest.mark.parametrize("hdu", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize("dtype", [np.int16, np.uint16])
def test_a_blank_in_fits_is_no_value(tmp_path, hdu, dtype):
    values = STACK.astype(dtype)
    values[1, 2, 3] = np.iinfo(dtype).min
    image = hdu(values)
    image.header["BLANK"] = -32768
    fits.HDUList([fits.PrimaryHDU(), image]).writeto(tmp_path / "a.fits")
    expected = np.where(values == STACK, STACK, np.nan)
    assert np.array_equal(read(tmp_path / "a.fits"), expected, equal_nan=True)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    writers.nd2(tmp_path / "a.nd2", STACK)
    with pytest.raises(distpr.InputError, match=r'pip install "distpr\[microscopes\]"'):
        read(tmp_path / "a.nd2")
