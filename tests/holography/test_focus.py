"""Tests of `distpr.holography.focus`."""

from dataclasses import replace

import numpy as np
import pytest
from launching import on_ranks
from specimens import DISCS, SPECKS, image_of, metres, solved, specimen

import distpr


def focused(comm, case_seed):
    case = specimen(case_seed, 64)
    image = image_of(case)
    image[5, 7] = np.nan
    settings = {"comm": comm.mpi, "reproducible": True}
    return solved(case, image, {"search": metres(case, 0.4, 2.2)}, settings)


@pytest.mark.parametrize("ranks, seed, material", [(1, 105, "absorption"), (1, 106, "phase")])
def test_one_hologram_is_focused_and_freed_of_its_twin(ranks, seed, material):
    case, result = specimen(seed, 64), on_ranks(ranks, focused, seed)[0]
    assert result.arrays["planes/distance"][0] == pytest.approx(case.distance, rel=0.02)
    assert case.miss(result.field) < 0.2 and result.verdict == "good"
    assert any(f"total-variation, pure-{material}" in note for note in result.notes)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [3])
def test_the_focus_does_not_depend_on_the_ranks(ranks):
    one, several = (on_ranks(count, focused, 105)[0] for count in (1, ranks))
    np.testing.assert_array_equal(one.field, several.field)
    assert one.notes == several.notes and one.advice == several.advice


def test_the_focus_is_found_as_an_offset_of_two_distances():
    images = [image_of(SPECKS, share, seed) for seed, share in enumerate((0.6, 1))]
    table = {"search": metres(SPECKS, 0.3, 1.2), "step": metres(SPECKS, 0.4)[0]}
    result = solved(SPECKS, images, table, padding=1.5)
    found = result.arrays["planes/distance"] / SPECKS.distance
    np.testing.assert_allclose(found, [0.6, 1], atol=0.01)
    assert SPECKS.miss(result.field) < 0.2


@pytest.mark.slow
def test_a_small_object_is_found_in_a_corner_of_a_large_uneven_frame():
    wave = np.ones((320, 320), complex)
    wave[230:294, 40:104] = DISCS.wave
    case, (y, x) = replace(DISCS, wave=wave), np.mgrid[-1:1:320j, -1:1:320j]
    image = image_of(case) * np.exp(-0.2 * (y**2 + x**2))
    result = solved(case, image, {"search": metres(case, 0.5, 2)}, {"precision": "single"})
    assert result.arrays["planes/distance"][0] == pytest.approx(case.distance, rel=0.02)
    assert case.miss(result.field / np.median(result.field.real)) < 0.3
    assert any("beam is uneven" in note for note in result.notes)


@pytest.mark.slow
def test_a_measured_sphere_is_found(data):
    result = distpr.solve(distpr.load(data / "one-hologram/problem.toml"), precision="single")
    light = abs(result.field - np.median(result.field.real)) ** 2
    centre = np.argwhere(light > 0.2 * light.max()).mean(axis=0)
    assert abs(centre - [285, 257]).max() < 2 and result.verdict != "poor"
    assert 15.5e-6 < result.arrays["planes/distance"][0] < 18.5e-6
