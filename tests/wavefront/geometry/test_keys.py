"""Tests of `distpr.wavefront.geometry.keys`: pixels that are not square."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy import units
from chain_cases import perfect_images
from optical_bench import Bench

import distpr
from distpr.cli.flags import changes_from

FINE = Bench(pixel=0.065, parts=2, planes=(-1.2, -0.6, 0, 0.6, 1.2))
SIDES = ["195 nm", "130 nm"]


def oblong_light(bench, size=84):
    """Square pixels of 65 nm, summed three by two."""
    return bench.light(size).reshape(-1, size // 3, 3, size // 2, 2).sum(axis=(2, 4))


def test_auto_finds_the_wavefront_and_a_round_blur_and_gives_the_images_back(tmp_path):
    light = oblong_light(replace(FINE, blur=1.6))
    result = distpr.solve(FINE.problem(2e5 * light, pixel=SIDES))
    assert FINE.miss(result.zernike) < 0.03 and result.verdict == "good"
    assert result.arrays["fitted/blur"] == pytest.approx(1.6 * 65 / 130, rel=0.05)
    stack = distpr.psf(result, output=tmp_path / "psf.tif")
    assert np.linalg.norm(stack - light) < 0.03 * np.linalg.norm(light)
    header = distpr.open_array(tmp_path / "psf.tif").header
    assert (header.pixel_height, header.pixel) == pytest.approx((195e-9, 130e-9))


@pytest.mark.parametrize(
    "method, keys", [("gauss-newton", {"basis": "zernike:15"}), ("averaged:40", {})]
)
def test_a_named_method_finds_the_wavefront(method, keys):
    light = oblong_light(FINE).swapaxes(1, 2)
    problem = FINE.problem(2e6 * light, pixel=SIDES[::-1], **keys)
    table = distpr.solve(problem, method=method).zernike
    # Exchanging y and x keeps Z5 and Z11, negates Z6, and exchanges the two comas.
    found = table[[4, 5, 6, 7, 10]]
    assert found == pytest.approx([-0.15, -0.35, 0.15, -0.2, 0.25], abs=0.01 if keys else 0.05)


@pytest.mark.parametrize("key", ["blur", "seeing", "source_diameter"])
def test_a_blur_is_round_in_the_image(key):
    optics = {"wavelength": "0.5 um", "f_number": 5, key: "150 um"}
    (square,) = perfect_images((1, 123, 41), pixel="10 um", **optics)
    (oblong,) = perfect_images((1, 41, 41), pixel=["30 um", "10 um"], **optics)
    assert abs(oblong - square.reshape(41, 3, 41).sum(axis=1)).max() < 0.01 * oblong.max()


def test_the_sides_come_from_python_a_flag_or_a_header(tmp_path):
    images, keys = np.ones((5, 16, 16), np.float32), FINE.keys
    del keys["pixel"]
    flag = changes_from([], {"pixel": "195nm,130nm"})["optics.pixel"]
    for given in (SIDES, flag, [195, 130] * units.nm):
        assert distpr.Wavefront(images, pixel=given, **keys).pixel == (195e-9, 130e-9)
    assert distpr.Wavefront(images, pixel=["1 um", "1000 nm"], **keys).pixel == 1e-6
    metadata = {"axes": "ZYX", "PhysicalSizeY": 0.195, "PhysicalSizeX": 0.13}
    tifffile.imwrite(path := tmp_path / "stack.ome.tif", images, metadata=metadata)
    stack = distpr.open_array(path)
    assert distpr.Wavefront(stack, **keys).pixel == (195e-9, 130e-9)
    for given, differs in ((SIDES, False), ("130 nm", True), (SIDES[::-1], True)):
        notes = distpr.Wavefront(stack, pixel=given, **keys).input_notes()
        assert any("The keys give pixel" in note for note in notes) == differs


@pytest.mark.parametrize(
    "pixel, message",
    [
        (["1 um"] * 3, "the sides along y and x"),
        ([], "the sides along y and x"),
        (["130 um", "130 nm"], "Check their units"),
        ([1, 2], "unit"),
        (["0 um", "1 um"], "greater than zero"),
    ],
)
def test_faulty_sides_are_explained(pixel, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.Wavefront(np.ones((5, 16, 16)), **FINE.keys | {"pixel": pixel})


@pytest.mark.parametrize("kind", [distpr.Holography, distpr.Diffraction])
def test_other_kinds_refuse_them(kind):
    with pytest.raises(distpr.InputError, match="Only a wavefront"):
        kind(np.ones((16, 16)), wavelength="1 um", distance="1 mm", pixel=SIDES)
