"""Tests of `distpr.transform.lines`."""

from distpr.transform.lines import Axis


def test_the_matrix_replaces_the_fft_where_it_costs_less():
    assert Axis(256, 512, 512).is_fft and Axis(500, 1000, 1009).is_fft
    assert not Axis(32, 24, 4096).is_fft and not Axis(256, 160, 603.02).is_fft
