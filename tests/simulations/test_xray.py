"""Tests of `distpr.simulations.xray`."""

import h5py
import numpy as np
import pytest
from launching import distpr_command, succeeded

import distpr


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_holograms_are_the_truths_in_the_flat_field(tmp_path, ranks):
    succeeded(distpr_command(ranks, "simulate", "xray", "--size", 97, "-o", tmp_path))
    problem = distpr.load(tmp_path / "problem.toml")
    with h5py.File(tmp_path / "images.h5") as file, h5py.File(tmp_path / "flat.h5") as flat:
        holograms = file["images"][()] / flat["flat"][()]
    with h5py.File(tmp_path / "truth.h5") as truth:
        field, phase = truth["field"][()], truth["phase"][()]
    assert phase.min() < -2 * np.pi and phase.max() < 0.01
    np.testing.assert_allclose(field, np.exp((1j + 1 / problem.delta_beta) * phase))

    spectrum = np.fft.fft2(np.pad(field, 100, constant_values=1))
    squares = np.fft.fftfreq(len(spectrum), problem.pixel) ** 2
    for hologram, distance in zip(holograms, problem.distance, strict=True):
        line = np.exp(-1j * np.pi * problem.wavelength * distance * squares)
        wave = np.fft.ifft2(spectrum * np.outer(line, line))[100:-100, 100:-100]
        np.testing.assert_allclose(hologram, abs(wave) ** 2, atol=1e-4)
