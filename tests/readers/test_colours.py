"""Colours, palettes, opacity and gaps, as FITS, TIFF and PNG state them."""

import h5py
import numpy as np
import pytest
import writers
from camera_files import write_fits, write_tiff
from detector_files import light, load
from PIL import Image
from reading_back import read

import distpr
from distpr.cli.inspecting import inspect
from distpr.holography.tuning import PriorRequest
from distpr.schema.settings import Settings

COLOURS = np.random.default_rng(0).integers(10, 250, (3, 20, 24)).astype(np.uint8)
GREY = COLOURS[0]
PLANAR = {"photometric": "rgb", "planarconfig": "separate"}


@pytest.mark.parametrize(
    "cards",
    [
        {"CTYPE3": "RGB"},
        {"COLORSPC": "RGB"},
        {"CSPACE": "sRGB"},
        {"COLORTYP": "RGB"},
        {"PROGRAM": "Siril v1.2.0", "BAYERPAT": "RGGB"},
        {"SWCREATE": "MaxIm DL Version 6.20"},
        {"COMMENT": "Written by ASTAP"},
    ],
)
def test_the_colours_of_a_fits_are_no_planes(tmp_path, cards):
    path = write_fits(tmp_path / "a.fits", COLOURS, **cards)
    with pytest.raises(distpr.InputError, match="colour image"):
        read(path)
    assert np.array_equal(read(f"{path}:colour=blue"), COLOURS[2:])
    assert np.array_equal(read(f"{path}:colour=all"), COLOURS)
    assert f'path = "{path}:colour=1"' in inspect(str(path))


def test_colours_on_other_axes_of_a_fits(tmp_path):
    path = write_fits(tmp_path / "a.fits", np.array([COLOURS, COLOURS // 2]), COLORSPC="RGB")
    assert np.array_equal(read(f"{path}:colour=red"), [GREY, GREY // 2])
    write_fits(path, np.moveaxis(COLOURS, 0, -1), COLORSPC="RGB")
    assert np.array_equal(read(f"{path}:colour=green"), COLOURS[1:2])


@pytest.mark.parametrize(
    "cards", [{}, {"COLORTYP": "RGGB"}, {"PROGRAM": "PixInsight", "COLORSPC": "Grayscale"}]
)
def test_three_planes_of_a_fits_stay_planes(tmp_path, cards):
    assert np.array_equal(read(write_fits(tmp_path / "a.fits", COLOURS, **cards)), COLOURS)


def test_planar_frames(tmp_path):
    for number, frame in enumerate(COLOURS):
        write_tiff(tmp_path / f"grey{number}.tif", np.array([frame] * 3), **PLANAR)
        write_tiff(tmp_path / f"rgb{number}.tif", np.roll(COLOURS, -number, 0), **PLANAR)
    assert np.array_equal(read(tmp_path / "grey*.tif"), COLOURS)
    assert np.array_equal(read(tmp_path / "grey0.tif"), COLOURS[:1])
    with pytest.raises(distpr.InputError, match=r"colour image.*colour=all"):
        read(tmp_path / "rgb*.tif")
    assert np.array_equal(read(tmp_path / "rgb*.tif:colour=red"), COLOURS)
    assert len(read(tmp_path / "rgb*.tif:colour=all")) == 9


def test_a_czi_s_colours_are_chosen_by_name(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "a.czi")) as file:
        file.write(np.moveaxis(COLOURS[::-1], 0, -1).copy())  # Its pixels are Bgr24.
    assert np.array_equal(read(tmp_path / "a.czi:colour=red"), COLOURS[:1])


def test_a_mosaic_s_holograms_get_a_prior(tmp_path):
    path = write_fits(tmp_path / "a.fits", np.array([GREY] * 4), BAYERPAT="RGGB")
    keys = {"wavelength": "532 nm", "pixel": "2 um", "distance": {"start": "1 mm", "step": "1 mm"}}
    for choice, has_prior in (("", True), (":colour=all", False)):
        problem = distpr.Holography(distpr.open_array(f"{path}{choice}"), **keys)
        assert (PriorRequest.of(problem, Settings()) is not None) == has_prior


def test_a_palette(tmp_path):
    path, ramp = tmp_path / "a.tif", np.arange(256)
    order = np.random.default_rng(1).permutation(256)
    numbers = np.argsort(order).astype(np.uint8)[GREY]

    def write(values, *palette):
        colormap = (257 * np.array(palette)).astype(np.uint16)
        return write_tiff(path, values, photometric="palette", colormap=colormap)

    assert np.array_equal(read(write(numbers, order, order, order))[0], GREY)
    assert np.array_equal(read(write(GREY, ramp, ramp, ramp))[0], GREY)
    assert np.array_equal(read(write(GREY, ramp, 255 - ramp, 0 * ramp))[0], GREY)
    with pytest.raises(distpr.InputError, match="colour image"):
        read(write(numbers, ramp, order, ramp))
    assert np.array_equal(read(f"{path}:colour=green")[0], GREY)


def test_opacity_is_no_plane_and_transparency_is_no_light(tmp_path):
    opacity = np.full_like(GREY, 255)
    opacity[2, 3] = 0
    expected = np.where(opacity, GREY, np.nan)[None]
    picture, alpha = np.dstack([GREY] * 3 + [opacity]), {"extrasamples": ["unassalpha"]}
    Image.fromarray(picture).save(tmp_path / "rgba.png")
    Image.fromarray(picture[..., 2:].copy()).save(tmp_path / "grey.png")
    Image.fromarray(GREY * (opacity > 0)).save(tmp_path / "keyed.png", transparency=0)
    write_tiff(tmp_path / "rgba.tif", picture, photometric="rgb", **alpha)
    for name in ("rgba.png", "grey.png", "keyed.png", "rgba.tif"):
        assert np.array_equal(light(load(tmp_path / name)), expected, equal_nan=True), name
    planar = PLANAR | alpha | {"photometric": "minisblack"}
    write_tiff(tmp_path / "planar.tif", np.array([GREY, opacity]), **planar)
    Image.fromarray(np.dstack([GREY] * 3 + [0 * GREY])).save(tmp_path / "padded.png")
    for name in ("planar.tif", "padded.png"):
        assert np.array_equal(light(load(tmp_path / name)), [GREY])


@pytest.mark.parametrize(
    ("name", "dtype", "gap", "card"),
    [
        ("a.tif", np.uint16, 300, "300"),
        ("a.tif", np.float32, np.finfo(np.float32).min, "-3.40282e+38"),
        ("a.fits", np.float32, 300, "BLANK"),
        ("a.fits", np.int16, 300, "NODATA"),
    ],
)
@pytest.mark.filterwarnings("ignore:Invalid 'BLANK'")
def test_a_named_gap_is_no_light_in_images_or_maps(tmp_path, name, dtype, gap, card):
    values, path = GREY.astype(dtype), tmp_path / name
    values[2, 3] = gap
    if name == "a.tif":
        write_tiff(path, values, [(42113, "s", 0, card)])
    else:
        write_fits(path, values, **{card: gap})
    expected = np.where(values == GREY, GREY, np.nan)[None]
    assert np.array_equal(light(load(path, markers=[])), expected, equal_nan=True)
    assert np.isfinite(light(load(path, markers=[], header=False))).all()
    writers.tiff(tmp_path / "b.tif", 2.0 * GREY)
    assert np.array_equal(light(load(tmp_path / "b.tif", dark=path)), expected, equal_nan=True)
    assert 'kind = "wavefront"' in inspect(str(path))


def test_the_colours_of_an_hdf5_picture_are_no_planes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        picture = file.create_dataset("picture", data=[GREY, GREY + 1, GREY + 2])
        picture.attrs.update(IMAGE_SUBCLASS="IMAGE_TRUECOLOR", INTERLACE_MODE="INTERLACE_PLANE")
    assert np.array_equal(read(f"{path}:colour=green"), [GREY + 1])
    with pytest.raises(distpr.InputError, match="colour image"):
        read(path)


@pytest.mark.parametrize("mode", ["L", "RGB", "RGBA"])
def test_an_animated_png_keeps_all_its_frames(tmp_path, mode):
    frames = np.array([GREY % 200] * 3, np.uint8)
    frames[1, 2:4, 3:5], frames[2, 1] = 250, 251  # Only what changes is stored.
    first, *others = (Image.fromarray(each).convert(mode) for each in frames)
    first.save(path := tmp_path / "a.png", save_all=True, append_images=others)
    assert np.array_equal(read(path), frames)
