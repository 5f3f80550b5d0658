"""Tests of `distpr.readers.axes`."""

import numpy as np
import pytest
import tifffile
import writers
from axes_cases import HYPER, RANDOM, STACK
from detector_files import light, load
from PIL import Image
from reading_back import read

import distpr


@pytest.mark.parametrize("options", [{"imagej": True}, {"ome": True, "compression": "zlib"}])
def test_a_hyperstack_says_how_to_choose(tmp_path, options):
    writers.tiff(path := tmp_path / "a.tif", HYPER, metadata={"axes": "TZCYX"}, **options)
    with pytest.raises(distpr.InputError, match=r"2 time points and 3 channels.*:time=0,channel=0"):
        read(path)
    with pytest.raises(distpr.InputError, match=r"3 channels.*'a\.tif:time=1,channel=0'"):
        read(f"{path}:time=1")
    assert np.array_equal(read(f"{path}:time=1,channel=2"), HYPER[1, :, 2])
    assert np.array_equal(read(f"{path}:0:T=0, z=3, C=all"), HYPER[0, 3])
    for choice, message in (("channel=3", "from 0 to 2"), ("chanel=1", "Did you mean 'channel'")):
        with pytest.raises(distpr.InputError, match=message):
            read(f"{path}:{choice}")


@pytest.mark.parametrize(
    ("name", "write", "library"),
    [
        ("a.lsm", writers.lsm, "tifffile"),
        ("a.czi", writers.czi, "pylibCZIrw"),
        ("a.lif", writers.lif, "liffile"),
        ("a.nd2", writers.nd2, "nd2"),
    ],
)
def test_a_microscope_s_channel_is_chosen(tmp_path, name, write, library):
    pytest.importorskip(library)
    write(tmp_path / name, HYPER[0])
    with pytest.raises(distpr.InputError, match="3 channels"):
        read(tmp_path / name)
    assert np.array_equal(read(f"{tmp_path / name}:channel=1"), HYPER[0, :, 1])


def test_unnamed_axes_are_chosen_by_number(tmp_path):
    np.save(tmp_path / "a.npy", HYPER[0])
    with pytest.raises(distpr.InputError, match="axis0=0"):
        read(tmp_path / "a.npy")
    assert np.array_equal(read(f"{tmp_path}/a.npy:axis1=2"), HYPER[0, :, 2])


def test_a_channel_of_noise_gives_way_to_one_with_an_image(tmp_path):
    spot = 300 * np.exp(-((np.indices((20, 24)) - 10) ** 2).sum(0) / 8)
    values = RANDOM.poisson(100 + np.array([[0 * spot, spot]] * 5)).astype(np.uint16)
    writers.tiff(path := tmp_path / "a.tif", values, imagej=True)
    assert np.array_equal(read(path), values[:, 1])
    assert "Channel 1 was read" in load(path).input_notes()[0]
    writers.tiff(path, values[:, [1, 1]], imagej=True)
    with pytest.raises(distpr.InputError, match="2 channels"):
        read(path)


def test_colours_are_not_planes(tmp_path):
    colours = HYPER[0, 0].astype(np.uint8)
    picture = np.moveaxis(colours, 0, -1).copy()
    options = {"photometric": "rgb", "planarconfig": "separate"}
    tifffile.imwrite(tmp_path / "planar.tif", colours, metadata=None, **options)
    tifffile.imwrite(tmp_path / "mixed.tif", picture, compression="zlib")
    Image.fromarray(picture).convert("RGBA").save(tmp_path / "a.png")
    for name in ("planar.tif", "mixed.tif", "a.png"):
        with pytest.raises(distpr.InputError, match=f"colour image.*'{name}:colour=1'"):
            read(tmp_path / name)
        assert np.array_equal(read(f"{tmp_path / name}:colour=2")[0], colours[2])
    np.save(tmp_path / "a.npy", picture)
    with pytest.raises(distpr.InputError, match="colours or planes"):
        read(tmp_path / "a.npy")
    writers.tiff(tmp_path / "composite.tif", colours, imagej=True, metadata={"mode": "composite"})
    with pytest.raises(distpr.InputError, match="3 channels"):
        read(tmp_path / "composite.tif")
    tifffile.imwrite(tmp_path / "by-default.tif", colours, **options)
    assert "labels its 3 planes as colours" in load(tmp_path / "by-default.tif").input_notes()[0]


def test_a_set_of_files_counts_each_plane_once(tmp_path):
    writers.ome_set(tmp_path / "s*.ome.tif", STACK)
    for name in ("s*.ome.tif", "s3.ome.tif", "."):
        stack = distpr.open_array(name, tmp_path)
        assert np.array_equal(read(stack.origin), STACK)
        assert stack.header.z_step == 2e-7
    order = "s4.ome.tif, s3.ome.tif, s2.ome.tif, s1.ome.tif, s0.ome.tif"
    assert load(tmp_path / "s*.ome.tif").describe_input().endswith(order)
    assert np.array_equal(read(tmp_path / "s[024].ome.tif"), STACK[::2])
    assert distpr.open_array(tmp_path / "s[024].ome.tif").header.z_step is None
    assert np.array_equal(read([tmp_path / "s1.ome.tif", tmp_path / "s4.ome.tif"]), STACK[[3, 0]])


def test_a_set_of_files_with_channels(tmp_path):
    writers.ome_set(tmp_path / "s*.ome.tif", HYPER[0, :3], "ZCYX")
    assert np.array_equal(read(f"{tmp_path}/s*.ome.tif:channel=1"), HYPER[0, :3, 1])
    assert np.array_equal(read(tmp_path / "s[036].ome.tif"), HYPER[0, :3, 2])


def test_each_series_of_a_set_has_its_own_pixels(tmp_path):
    places = [[(f"pos{n}.ome.tif", page) for page in range(5)] for n in range(2)]
    for n in range(2):
        text = writers.ome_xml(STACK, "ZYX", places, own=n)
        writers.tiff(tmp_path / f"pos{n}.ome.tif", HYPER[n, :, 0], description=text, metadata=None)
    for n in range(2):
        assert np.array_equal(read(f"{tmp_path}/pos0.ome.tif:{n}"), HYPER[n, :, 0])
        assert np.array_equal(read(f"{tmp_path}/pos{n}.ome.tif"), HYPER[n, :, 0])


def test_a_lost_file_of_a_set_is_named(tmp_path):
    writers.ome_set(tmp_path / "s*.ome.tif", STACK)
    (tmp_path / "s1.ome.tif").unlink()
    with pytest.raises(distpr.InputError, match=r"no file s1\.ome\.tif.*planes = \[0, 1, 2, 4\]"):
        load(tmp_path / "s*.ome.tif")


def aborted_ome(path, recorded):
    text = writers.ome_xml(STACK, "ZYX", [[(path.name, page) for page in range(recorded)]])
    writers.tiff(path, STACK[:recorded], description=text, metadata=None)


@pytest.mark.parametrize(
    ("name", "recorded"), [("a.ome.tif", 1), ("a.ome.tif", 3), ("a.nd2", 3), ("imagej.tif", 3)]
)
def test_an_aborted_acquisition_names_the_planes_that_are_there(tmp_path, name, recorded):
    if name == "a.nd2":
        pytest.importorskip("nd2")
        writers.nd2(tmp_path / name, STACK, recorded=recorded)
    elif name == "imagej.tif":
        text = "ImageJ=1.54f\nimages=5\nslices=5\n"
        writers.tiff(tmp_path / name, STACK[:recorded], description=text, metadata=None)
    else:
        aborted_ome(tmp_path / name, recorded)
    with pytest.raises(distpr.InputError, match=r"stopped early.*images\.planes = \[0"):
        load(tmp_path / name)
    problem = load(tmp_path / name, planes=list(range(recorded)))
    assert np.array_equal(light(problem), STACK[:recorded])
    assert problem.describe_input().startswith(f"{recorded} of 5 planes")


def test_an_aborted_acquisition_solves_into_a_file(tmp_path):
    aborted_ome(tmp_path / "a.ome.tif", 3)
    problem = load(tmp_path / "a.ome.tif", planes="0..2")
    distpr.solve(problem, method="er", iterations=1, output=tmp_path / "result.h5")
    assert distpr.read_result(tmp_path / "result.h5").read == "3 of 5 planes from a.ome.tif"
