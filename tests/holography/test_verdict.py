"""Tests of `distpr.holography.verdict`."""

from dataclasses import replace

import numpy as np
import pytest
from specimens import SPECKS, image_of, metres, solved
from waves import IMAGES, WAVE, holography, propagated

import distpr


@pytest.mark.slow
@pytest.mark.parametrize(
    "image, distance, advice",
    [
        (image_of(SPECKS), metres(SPECKS, 1.3), "out of focus"),
        (image_of(SPECKS), {"search": metres(SPECKS, 1.2, 2)}, "end of the range"),
        (image_of(replace(SPECKS, wave=np.ones((32, 32)))), {"search": ["1mm", "2mm"]}, "range"),
        (abs(propagated(WAVE, 60e-6)) ** 2, metres(SPECKS, 1), "most of the beam clear"),
    ],
    ids=["wrong distance", "wrong range", "no object", "dense object"],
)
def test_one_hologram_that_cannot_be_trusted_is_poor(image, distance, advice):
    result = solved(SPECKS, image, distance, {"iterations": 30})
    assert result.verdict == "poor" and advice in result.advice


@pytest.mark.slow
@pytest.mark.parametrize("padding", [1, 2])
def test_two_planes_are_judged_by_whether_they_agree(padding):
    def verdict(second, share=1.0):
        images, distances = [image_of(SPECKS, 0.3, 1), second], metres(SPECKS, 0.3, share)
        return solved(SPECKS, images, distances, {"method": "lbfgs:60"}, padding=padding)

    sound = verdict(image_of(SPECKS))
    assert sound.verdict == "fair" and "ill determined" in sound.advice
    noise = verdict(np.random.default_rng(0).random((64, 64)))
    assert noise.verdict == "poor" and "Plane 1 is noise" in noise.advice
    assert verdict(image_of(SPECKS).T).verdict == "poor"
    misplaced = verdict(image_of(SPECKS), 1.5)
    assert misplaced.verdict != "good" and "check their distances" in misplaced.advice
    assert "check their distances" not in sound.advice


def test_an_offset_of_the_camera_is_noticed():
    stated, unstated = (
        distpr.solve(holography(IMAGES + 0.3, dark=dark), iterations=100) for dark in (0.3, None)
    )
    assert stated.verdict == "good"
    assert unstated.verdict == "fair" and "images.dark" in unstated.advice


@pytest.mark.slow
def test_a_measured_beam_has_a_smooth_bump_of_uncertain_height(data):
    result = distpr.solve(distpr.load(data / "laser-beam/problem.toml"), precision="single")
    phase = result.phase[20:-20, 20:-20]
    assert np.hypot(*np.argwhere(phase == phase.max())[0] + 20 - np.array([78, 48])) < 4
    assert np.diff(phase, 2).std() < 0.05
    assert result.verdict == "fair" and "ill determined" in result.advice
