"""Tests of `distpr.diffraction.camera`."""

import numpy as np
import pytest
from compact_objects import counted, finely_sampled, likeness, two_parts
from launching import on_ranks
from patterns import forward

import distpr
from distpr.diffraction.camera import find_ground
from distpr.diffraction.search import reduction
from distpr.diffraction.search.reduction import SmallPattern


def on_camera(size=128):
    """The counts, and the band of each row. The offset is 6, and the read noise 1.2."""
    rng = np.random.default_rng(0)
    bands = rng.normal(0, 0.5, (size, 1))
    return finely_sampled(size)[1] + 6 + bands + rng.normal(0, 1.2, (size, size)), bands


def ground_of(counts):
    whole = np.fft.ifftshift(counts).astype(np.float32)
    return find_ground(SmallPattern(whole, (1, 1), whole.shape))


def test_the_offset_the_bands_and_the_noise_are_measured():
    counts, bands = on_camera()
    counts[:, 90:93] = np.nan
    ground = ground_of(counts)
    assert ground.offset == pytest.approx(6, abs=0.15)
    assert ground.noise == pytest.approx(1.2, abs=0.05)
    assert np.std(np.fft.fftshift(ground.bands[0]) - bands) < 0.16
    assert ground.bands[1].std() < 0.06
    is_dark = np.fft.fftshift(ground.is_dark)
    assert is_dark.mean() > 0.5 and finely_sampled(128)[1][is_dark].max() < 2.5


@pytest.mark.parametrize("photons", [1e4, 1e8])
def test_faint_light_is_no_ground(photons):
    assert ground_of(counted(abs(forward(two_parts((64, 64)))) ** 2, photons)) is None


def solved(comm, method="auto", **keys):
    problem = distpr.Diffraction(on_camera()[0], **keys)
    return distpr.solve(problem, method=method, reproducible=True)


def test_auto_sees_through_a_camera_alike_on_any_ranks():
    alone = solved(None)
    assert likeness(alone.field, finely_sampled(128)[0]) > 0.93 and alone.verdict != "poor"
    assert any("camera's offset" in note for note in alone.notes)
    assert np.array_equal(on_ranks(3, solved)[-1].field, alone.field)


def test_the_ground_goes_beyond_the_copy_and_from_a_real_object(monkeypatch):
    monkeypatch.setitem(reduction.WIDEST_COPY, 2, 112)
    result = solved(None, constraint="nonnegative")
    assert likeness(result.field, finely_sampled(128)[0]) > 0.93 and result.error < 0.2


@pytest.mark.parametrize("method, keys", [("er", {}), ("auto", {"background": 0})])
def test_a_named_method_or_a_background_of_zero_keeps_the_counts(method, keys):
    problem = distpr.Diffraction(on_camera()[0], **keys)
    result = distpr.solve(problem, method=method, iterations=0)
    assert np.nanmedian(result.arrays["preview/data"]) == pytest.approx(6, abs=0.6)
