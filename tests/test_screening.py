"""Values that are not light: markers, clipping and masks. And the noise, among bad pixels."""

import numpy as np
import pytest
from launching import on_ranks, slow
from test_hdf5 import light

import distpr
from distpr.detector.calibration import calibrate
from distpr.detector.detector import Detector
from distpr.detector.survey import estimate_noise
from distpr.parallel.communicator import Communicator
from distpr.schema.images import ImageKeys


def spots(random, peak=2e4, planes=5, size=64, aberration=0.3):
    """A star through focus, by NumPy's FFT, at 2 to 4 pixels for each lambda / D."""
    y, x = (np.indices((size, size)) - size // 2) / (size / random.uniform(4, 8))
    terms = np.array([x * y, x * x - y * y, x * (x * x + y * y), y * (x * x + y * y)])
    phase = np.tensordot(random.normal(0, 2 * aberration, 4), terms, 1)
    defocus = np.linspace(-1, 1, planes)[:, None, None] * random.uniform(2, 8) * (x * x + y * y)
    fields = np.fft.fft2((np.hypot(y, x) <= 1) * np.exp(1j * (phase + defocus)))
    images = np.fft.fftshift(abs(fields) ** 2, axes=(1, 2))
    return peak * images / images.max()


def calibrated(images, comm=None, **keys):
    keys = ImageKeys(images=images, **keys)
    return calibrate(keys, keys.images.frame, comm or Communicator(), find_background=False, band=9)


def left_out(images, **keys):
    return np.isnan(light(calibrated(images, **keys).detector.keys))


GAPS = {"rows": np.s_[:, 40:43], "column": np.s_[..., 9], "beamstop": np.s_[:, 28:37, 28:37]}


@pytest.mark.parametrize("marker", [2**32 - 1, 2**31 - 1, 65535, 1e9, -1, -2, -9999, -32768])
@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("planes", [1, 5])
def test_markers_are_left_out(marker, gap, planes):
    random = np.random.default_rng(planes)
    images = random.poisson(spots(random, planes=planes)).astype(float)
    images[GAPS[gap]] = marker
    assert np.array_equal(np.isnan(light(ImageKeys(images=images))), images == marker)
    assert f"read {marker:.10g}" in calibrated(images).notes[0]
    assert not np.isnan(light(ImageKeys(images=images, markers=[]))).any()


def test_several_markers_at_once_with_clipping_beneath():
    random = np.random.default_rng(0)
    images = np.minimum(random.poisson(spots(random)), 9000.0)
    images[:, 5], images[:, 50, 3], images[:, :, 60], images[3, 7, 7] = -1, -2, 65535, 2**32 - 2
    assert np.array_equal(left_out(images), (images < 0) | (images >= 9000))


@pytest.mark.parametrize("seed", range(8))
def test_light_and_noise_are_left_alone(seed):
    random = np.random.default_rng(seed)
    clean = spots(random, peak=10 ** random.uniform(2, 6), planes=random.integers(1, 9))
    counts = random.poisson(clean + 1.5)
    for images in (
        clean,
        spots(random, aberration=0),
        spots(random, aberration=0).astype(np.float32),
        np.round(clean * 65535 / clean.max()),
        counts,
        counts - 1,
        counts - 2,
        np.round(counts + random.normal(0, 5, counts.shape)),
    ):
        assert not left_out(images).any()


@pytest.mark.parametrize("seed", range(6))
def test_clipping_is_found_at_any_level(seed):
    random = np.random.default_rng(seed)
    counts = random.poisson(spots(random, peak=random.uniform(1e4, 1e5))) + 100
    level = np.sort(counts, None)[-random.integers(20, 200)]
    clipped, dark = np.minimum(counts, level), random.normal(100, level / 1000, counts.shape[1:])
    for images in (clipped, clipped - 100, (clipped - 97.3) * 0.46):
        assert np.array_equal(left_out(images), counts >= level)
    found = left_out(clipped - dark)
    assert found[counts >= level].all() and not found[counts < 0.98 * level].any()


def test_clipping_is_found_beneath_a_hot_pixel():
    images = np.minimum(spots(np.random.default_rng(0)), 5000)
    images[:, 3, 4] = 30000
    assert calibrated(images).estimates == {"saturation": 5000}


def screened(comm):
    random = np.random.default_rng(0)
    images = np.minimum(spots(random, size=50), 4000) - random.normal(0, 4, (50, 50))
    images[:, 44] = -9999
    found = calibrated(
        images, comm, mask=(random.random((50, 50)) < 0.6) * random.integers(1, 4, 50)
    )
    return found.estimates, found.notes


@pytest.mark.parametrize("ranks", [slow(2), 3, slow(4)])
def test_every_split_finds_the_same(ranks):
    estimates, notes = screened(Communicator())
    assert 3950 < estimates["saturation"] < 3995 and len(notes) == 4
    assert on_ranks(ranks, screened) == [(estimates, notes)] * ranks


def test_a_mask_s_sense_and_bits():
    images, flags = spots(np.random.default_rng(0)), np.zeros((64, 64), np.int32)
    flags[3], flags[5], flags[7] = 1, 4, -(2**31)
    assert np.array_equal(left_out(images, mask=flags)[0], flags != 0)
    assert np.array_equal(
        left_out(images, mask=flags, mask_bits=0x80000001)[0], flags % 4 + (flags < 0)
    )
    assert "images.mask_bits" in calibrated(images, mask=flags).notes[0]
    with pytest.raises(distpr.InputError, match="rejects 95% of the pixels, and may be inverted"):
        calibrated(images, mask=flags == 0)
    assert np.array_equal(left_out(images, mask=flags == 0, mask_marks="good")[0], flags != 0)
    assert not calibrated(images, mask=flags == 0, mask_marks="bad").notes


@pytest.mark.parametrize("share", [0.01, 0.05, 0.1])
def test_the_noise_is_measured_among_scattered_bad_pixels(share):
    random = np.random.default_rng(0)
    clean = spots(random, peak=2e4, planes=9)
    images = 2 * random.poisson(clean / 2) + random.normal(0, 5, clean.shape)
    mask = random.random(clean.shape) < share
    noise = estimate_noise(Detector(ImageKeys(images=images + 1e4 * mask, mask=mask), (64, 64)))
    assert noise.dark_sigma == pytest.approx(5, rel=0.2)
    assert noise.quantum == pytest.approx(2, rel=0.3)
