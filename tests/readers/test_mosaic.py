"""Tests of `distpr.readers.mosaic`."""

import numpy as np
import pytest
from camera_files import OPTICS, ZERNIKE, star, write_fits, write_tiff
from detector_files import light, load

import distpr
from distpr.detector.binning import binned_plane
from distpr.detector.detector import Detector
from distpr.parallel.communicator import Communicator
from distpr.schema.fingerprint import fingerprint

LEVELS = {"red": 300, "green": 500, "blue": 100}
RGGB = np.tile([[300, 500], [500, 100]], (11, 13)).astype(np.uint16)


def assert_colours(path, size):
    for colour, level in LEVELS.items():
        used = light(load(f"{path}:colour={colour}"))
        assert set(used[np.isfinite(used)]) == {level}
        assert np.isfinite(used).sum() == (size == level).sum()


@pytest.mark.parametrize(
    ("frame", "cards"),
    [
        (RGGB, {"BAYERPAT": "RGGB"}),
        (RGGB[1:], {"COLORTYP": "GBRG", "ROWORDER": "TOP-DOWN"}),
        (RGGB[:, 1:], {"BAYERPAT": "RGGB", "XBAYROFF": 1, "YBAYROFF": 0}),
        (RGGB[1:, 1:], {"BAYERPAT": "VALID", "COLORTYP": 2, "XBAYROFF": 1, "YBAYROFF": 1}),
        (RGGB[::-1], {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}),
        (RGGB[:-1][::-1], {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}),
        (RGGB, {"BAYERPAT": "RGGB", "ROWORDER": "BOTTOM-UP"}),  # Given for the stored rows.
    ],
)
def test_one_colour_of_a_fits_is_used(tmp_path, frame, cards):
    assert_colours(write_fits(tmp_path / "a.fits", frame, **cards), frame)


def test_one_colour_of_a_tiff_is_used(tmp_path):
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (1, 2, 0, 1))]
    assert_colours(write_tiff(tmp_path / "a.tif", RGGB[1:], tags, photometric="cfa"), RGGB[1:])


def test_green_is_the_default_and_the_note_s_mends_work(tmp_path):
    path = write_fits(tmp_path / "a.fits", RGGB, BAYERPAT="RGGB")
    problem = load(path)
    assert np.nanmin(light(problem)) == 500 and problem.images.header.mosaic == "RG/GB"
    assert "Bayer mosaic" in problem.input_notes()[0]
    for whole in (load(f"{path}:colour=all"), load(path, header=False)):
        assert np.array_equal(light(whole), [RGGB]) and not whole.input_notes()
    red = load(f"{path}:colour=red")
    assert fingerprint(red, Communicator()) != fingerprint(problem, Communicator())
    bins = binned_plane(Detector(red, red.images.frame), 0, 2, strip=4)
    assert (bins == 300).all()
    with pytest.raises(distpr.InputError, match="red, green, blue, all"):
        load(f"{path}:colour=3")


def test_a_mosaic_without_a_pattern_gives_one_filter(tmp_path):
    problem = load(write_fits(tmp_path / "a.fits", RGGB, BAYERPAT="VALID"))
    assert np.nanmin(light(problem)) == np.nanmax(light(problem))
    assert not load(write_fits(tmp_path / "a.fits", RGGB, BAYERPAT="NONE")).images.own_mask


@pytest.mark.parametrize("choice", ["", ":colour=blue"])
def test_a_star_under_a_mosaic_gives_its_wavefront(tmp_path, choice):
    images = star(filters=[[0.5, 1], [1, 0.3]], size=128)
    images[0, 45, 46:48] += 5000  # A cosmic ray, over a green and a blue pixel.
    path = write_fits(tmp_path / "a.fits", images, BAYERPAT="RGGB")
    result = distpr.solve(distpr.load(f"{path}{choice}", OPTICS))
    assert result.zernike[4:7] == pytest.approx(list(ZERNIKE.values()), abs=0.015)
    assert result.chi_square == pytest.approx(1, abs=0.15) and result.verdict == "good"
    assert "Left out 1 pixel: cosmic rays, hot or dead." in result.notes


@pytest.mark.parametrize("choice", ["", ":colour=red"])
def test_the_noise_is_measured_under_a_mosaic(tmp_path, choice):
    images = star(filters=[[0.5, 1], [1, 0.3]], gain=2, size=128)
    path = write_fits(tmp_path / "a.fits", images, BAYERPAT="RGGB")
    stated = {"images.gain": 2, "images.read_noise": 1.5, "images.dark": 50, "images.background": 0}
    measured, known = (
        distpr.solve(distpr.load(f"{path}{choice}", OPTICS | keys), method="lbfgs")
        for keys in ({"images.dark": 50, "images.background": 0}, stated)
    )
    assert measured.noise_error == pytest.approx(known.noise_error, rel=0.15)
    assert measured.verdict == "good"


def test_a_dark_frame_under_a_mosaic_serves_every_colour_but_for_its_gaps(tmp_path):
    dark = np.full(RGGB.shape, 10.0)
    dark[2, 4] = 77
    write_fits(tmp_path / "dark.fits", dark, BAYERPAT="RGGB", NODATA=77)
    path = write_fits(tmp_path / "a.fits", RGGB, BAYERPAT="RGGB")
    used = light(load(f"{path}:colour=red", dark=tmp_path / "dark.fits"))[0]
    assert np.array_equal(used == 290, (RGGB == 300) & (dark == 10)) and np.isnan(used[2, 4])
