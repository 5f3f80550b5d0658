"""The direct methods, against their formulas."""

import numpy as np
import pytest
from x_rays import Beamline

import distpr


def spectra_and_lags(beamline, problem):
    images = np.array(
        [problem.images.read(m, range(beamline.shape[0])) for m in range(len(problem.images))]
    )
    y, x = np.fft.fftfreq(beamline.shape[0])[:, None], np.fft.fftfreq(beamline.shape[1])
    lags = np.pi * (y * y + x * x) / np.array(beamline.fresnel_numbers)[:, None, None]
    return np.fft.fft2(images / images.mean(axis=(1, 2), keepdims=True)), lags


def test_paganin_is_his_formula_and_needs_no_unwrapping():
    beamline = Beamline(fresnel_numbers=(20.0,), peak=25.0, delta_beta=100, photons=1e6)
    problem = beamline.problem(padding=1)
    (spectrum,), (lag,) = spectra_and_lags(beamline, problem)
    plain = 50 * np.log(np.fft.ifft2(spectrum / (1 + 100 * lag)).real)
    result = distpr.solve(problem, method="paganin")
    assert np.std(result.phase - plain) < 1e-3 * plain.std()
    assert result.phase.min() == pytest.approx(-25, abs=0.5)
    assert np.median(result.phase[beamline.phase == 0]) == pytest.approx(0, abs=0.05)
    assert (result.iterations, result.stop_reason) == (1, "direct")


@pytest.mark.parametrize("numbers", [(0.08, 0.05), (0.08, 0.05, 0.03)])
def test_the_ctf_without_a_ridge_is_the_least_squares_formula(numbers):
    beamline = Beamline(fresnel_numbers=numbers, peak=0.1, photons=1e8)
    problem = beamline.problem(padding=1, prior="none", propagation="fresnel")
    spectra, lags = spectra_and_lags(beamline, problem)
    transfer = 2 * (np.sin(lags) + np.cos(lags) / beamline.delta_beta)
    plain = np.fft.ifft2((transfer * spectra).sum(axis=0) / (transfer**2).sum(axis=0)).real
    result = distpr.solve(problem, method="ctf", precision="double")
    assert np.std(result.phase - plain) < 5e-3 * plain.std()


def test_the_ctf_heeds_stated_shifts_and_bad_pixels():
    beamline, shifts = Beamline(peak=0.2, photons=1e6), [(0, 0), (2.5, -1), (-3, 0.5)]
    mask = np.random.default_rng(0).random(beamline.shape) < 0.002
    light = np.where(mask, 50, beamline.light(shifts))
    result = distpr.solve(beamline.problem(light, shift=shifts, mask=mask), method="ctf")
    assert beamline.miss(result) < 0.15


@pytest.mark.parametrize(
    "method, keys, message",
    [
        ("ctf", {"delta_beta": None}, "Give object.delta_beta"),
        ("paganin", {"distance": ["-1 mm", "1 mm", "2 mm"]}, "positive distances"),
        ("averaged", {}, "no method projects"),
        ("auto", {"delta_beta": -3}, "a number from 0.01"),
        ("auto", {"prior": "sparsity"}, "a prior of its own"),
        ("auto", {"distance": {"search": ["1 mm", "2 mm"], "step": "1 mm"}}, "as measured"),
        ("auto", {"binning": 2}, "one sample for each pixel"),
        ("auto", {"blur": "2 um"}, "at most 10 can be undone"),
        ("auto", {"wavelength": "0 keV"}, "greater than zero"),
    ],
)
def test_what_cannot_work_is_refused(method, keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(Beamline(shape=(24, 24)).problem(**keys), method=method)


def test_a_wavelength_may_be_an_energy():
    for energy in ("12.398 keV", "12398 eV"):
        assert Beamline(shape=(24, 24)).problem(wavelength=energy).wavelength == pytest.approx(
            1e-10, rel=1e-4
        )
