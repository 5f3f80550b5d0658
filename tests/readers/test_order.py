"""Tests of `distpr.readers.order`."""

import pytest
from axes_cases import RANDOM

from distpr.readers.order import in_natural_order


@pytest.mark.parametrize(
    "names",
    [
        "frame2 frame10 Frame11",
        "frame-1 frame-2 frame-10",
        "0.25mm 0.5mm 0.75mm 1.0mm 10mm",
        "d0,25 d0,5 d1",
        "d0p25 d0p5 d1",
        "z-100um z-010um z+000um z+010um z+200um",
        "z-1.5 z-1 z-0.25 z0 z0.5",
        "z_-3 z_-2 z_-1",
        "-2 -1 1",
        "a--2 a--1 a-0 a-1",
        "t1_z-2 t1_z-1 t1_z1 t2_z-1 t2_z0",
        "scan1.8 scan1.9 scan1.10 scan2.1",
        "2024-01-09 2024-01-10 2024-02-01",
        "at9.59.9 at9.59.10 at10.0.1",
        "run.9 run.10",
    ],
)
def test_files_are_in_the_order_of_their_numbers(names):
    ordered = [f"{name}.tif" for name in names.split()]
    assert in_natural_order(RANDOM.permutation(ordered).tolist()) == ordered
