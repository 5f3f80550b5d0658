"""Tests of `distpr.diffraction.search.resolution`."""

import numpy as np
import pytest

from distpr.diffraction.search.likeness import likeness_by_shell
from distpr.diffraction.search.reduction import SmallPattern, frequencies
from distpr.diffraction.search.resolution import Agreement, supported_shells
from distpr.diffraction.verdict import Evidence, judge_object

SHAPE = (96, 96)
CYCLES = np.hypot(*frequencies(SHAPE)) / 96


def speckled(seed):
    """An object of 24 x 24 random values, whose pattern is as bright at every frequency."""
    field = np.zeros(SHAPE, complex)
    field[:24, :24] = np.random.default_rng(seed).normal(size=(24, 24, 2)) @ [1, 1j]
    return field


def pattern_of(intensity):
    return SmallPattern(intensity.astype(np.float32), (1, 1), SHAPE)


@pytest.mark.parametrize("period", [3, 6])
def test_the_resolution_is_where_the_fringes_end(period):
    fringes, other = (abs(np.fft.fft2(speckled(n), norm="ortho")) ** 2 for n in (0, 1))
    noise = np.random.default_rng(0).normal(0, other.mean(), SHAPE)
    pattern = pattern_of(np.where(1 / period > CYCLES, fringes, other.mean() + noise))
    assert pattern.period(supported_shells(speckled(0), pattern)) == pytest.approx(period, rel=0.1)


def agreement_down_to(period):
    """Of starts that share the best one's longer periods, and nothing else."""
    best = np.fft.fft2(speckled(0))
    pattern = pattern_of(abs(best) ** 2)
    spectra = (np.where(1 / period > CYCLES, best, np.fft.fft2(speckled(n))) for n in (1, 2, 3))
    curves = [likeness_by_shell(speckled(0), np.fft.ifft2(each), pattern) for each in spectra]
    return Agreement(curves, supported=24, area=24**2, pattern=pattern)


def test_starts_that_differ_only_in_fine_detail_confirm_a_coarser_object():
    agreement = agreement_down_to(4)
    assert max(agreement.likenesses(24)) < 0.5
    period = agreement.pattern.period(agreement.confirmed)
    assert period == pytest.approx(4, rel=0.12)
    likenesses = agreement.likenesses(agreement.confirmed)
    evidence = Evidence(4, likenesses, resolution=period, is_coarse=True)
    verdict = judge_object(0.01, {"oversampling": 16}, 0, evidence)
    assert verdict.grade == "fair" and f"under {period:.3g} pixels" in verdict.advice


def test_starts_that_share_only_a_blob_confirm_nothing():
    assert agreement_down_to(16).confirmed is None
