"""Tests of `distpr.schema.orientation`."""

import numpy as np
import pytest
import tifffile
from camera_files import write_fits, write_tiff
from detector_files import light, load
from PIL import Image, ImageOps

import distpr
from distpr.schema.images import ImageKeys

FRAME = np.random.default_rng(0).integers(10, 250, (20, 24)).astype(np.uint8)


def tagged(path, values, orientation):
    """Write a PNG or a JPEG, and return the picture as Pillow shows it."""
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(values).save(path, exif=exif)
    with Image.open(path) as image:
        return np.array(ImageOps.exif_transpose(image))


@pytest.mark.parametrize("suffix", ["png", "jpg", "tif"])
def test_planes_that_differ_are_turned_as_a_viewer_shows_them(tmp_path, suffix):
    square, shown = FRAME[:, :20].copy(), []
    for number in range(1, 9):
        path = tmp_path / f"a{number}.{suffix.replace('tif', 'png')}"
        shown.append(tagged(path, square, number))
        write_tiff(path.with_suffix(".tif"), square, [(274, "H", 1, number)])
    problem = load(tmp_path / f"a*.{suffix}")
    assert np.array_equal(light(problem), shown)
    assert np.array_equal(problem.images.read(6, range(3, 8)), shown[6][3:8])
    assert "7 planes stored" in problem.input_notes()[-1]
    assert np.array_equal(light(ImageKeys(images=problem.images)), shown)
    as_stored = light(load(tmp_path / f"a*.{suffix}", header=False))
    assert (as_stored == as_stored[0]).all()


def test_pages_that_differ_are_turned(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        for number, frame in ((1, FRAME), (4, FRAME[::-1]), (3, FRAME[::-1, ::-1])):
            file.write(frame, extratags=[(274, "H", 1, number, False)], metadata=None)
    assert np.array_equal(light(load(tmp_path / "a.tif")), [FRAME] * 3)


def test_a_set_of_fits_is_brought_bottom_up_with_its_masks(tmp_path):
    gap = {"NODATA": int(FRAME[2, 3])}
    write_fits(tmp_path / "a0.fits", FRAME[::-1], ROWORDER="TOP-DOWN", **gap)
    write_fits(tmp_path / "a1.fits", FRAME, ROWORDER="BOTTOM-UP", **gap)
    write_fits(tmp_path / "a2.fits", FRAME, **gap)
    expected = [np.where(gap["NODATA"] == FRAME, np.nan, FRAME)] * 3
    assert np.array_equal(light(load(tmp_path / "a*.fits")), expected, equal_nan=True)


def test_one_order_is_read_as_stored_and_its_maps_follow_it(tmp_path):
    path = write_fits(tmp_path / "a.fits", 3.0 * FRAME, ROWORDER="TOP-DOWN")
    assert np.array_equal(light(load(path)), [3.0 * FRAME])
    assert "top-down" in (note := load(path).input_notes()[0]) and "sign of Z3" in note
    for dark, note in (
        (write_fits(tmp_path / "b.fits", FRAME[::-1], ROWORDER="BOTTOM-UP"), "was turned"),
        (write_fits(tmp_path / "c.fits", FRAME), "stored alike"),
    ):
        problem = load(path, dark=dark)
        assert np.array_equal(light(problem), [2.0 * FRAME]) and note in problem.input_notes()[1]


@pytest.mark.parametrize("ours", range(1, 9))
def test_a_map_is_turned_from_any_order_to_any_other(tmp_path, ours):
    for theirs in range(1, 9):
        picture = tagged(tmp_path / "a.png", FRAME, ours)
        undoing = {6: 8, 8: 6}.get(theirs, theirs)
        stored = tagged(tmp_path / "scratch.png", picture, undoing)
        assert np.array_equal(tagged(flat := tmp_path / f"b{theirs}.png", stored, theirs), picture)
        assert (light(load(tmp_path / "a.png", flat=flat)) == 1).all()


def test_oblong_planes_on_their_side_are_refused(tmp_path):
    for number in (1, 6):
        tagged(tmp_path / f"a{number}.png", FRAME, number)
    with pytest.raises(distpr.InputError, match="on their side"):
        load(tmp_path / "a*.png")
