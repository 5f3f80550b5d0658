"""Tests of `distpr.holography.geometry`."""

import numpy as np
import pytest
from waves import IMAGES, OPTICS

import distpr


def point_source_image(distance, source=2e-3, pixel=4e-6):
    """Fresnel's integral under the spherical wave itself, with no use of the scaling theorem."""
    samples = (np.arange(400) - 200) * 0.25e-6
    obstacle = sum(
        np.exp(-((samples[:, None] - y) ** 2 + (samples - x) ** 2) / (2 * 1.5e-6**2))
        for y, x in ((-10e-6, 8e-6), (6e-6, -12e-6), (9e-6, 11e-6))
    )
    camera, near, k = (np.arange(80) - 40) * pixel, source - distance, np.pi / 500e-9
    paths = samples**2 / near + (camera[:, None] - samples) ** 2 / distance
    along = np.exp(1j * k * (paths - camera[:, None] ** 2 / source)) * 0.25e-6
    scale = source / (1j * 500e-9 * near * distance)
    return abs(1 - 0.7 * scale * along @ obstacle @ along.T) ** 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "shot, stated", [([1.6e-3], {"search": ["1.3 mm", "1.8 mm"]}), ([1.6e-3, 1.5e-3], None)]
)
def test_a_point_source_magnifies(shot, stated):
    problem = distpr.Holography(
        [point_source_image(each) for each in shot],
        distance=stated or [f"{each} m" for each in shot],
        source_distance="2 mm",
        **{"wavelength": "500 nm", "pixel": "4 um", "propagation": "fresnel", "padding": 2},
    )
    result = distpr.solve(problem, precision="single", iterations=50)
    assert result.arrays["planes/magnification"][0] == pytest.approx(5, rel=0.02)
    assert result.sample == pytest.approx(0.8e-6, rel=0.02)
    for y, x in ((-10, 8), (6, -12), (9, 11)):
        row, column = (40 + round(each / 0.8) for each in (y, x))
        assert abs(result.field[row, column]) == pytest.approx(0.33, abs=0.12)


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"distance": {"search": ["5 um"]}}, "two ends"),
        ({"distance": {"search": ["-5 um", "5 um"]}}, "either side"),
        ({"distance": {"search": ["5 um", "9 um"]}, "images": IMAGES}, "how far apart"),
        ({"distance": "5 mm", "source_distance": "4 mm"}, "between the source and the camera"),
    ],
)
def test_bad_geometry_is_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.Holography(**{"images": IMAGES[1]} | OPTICS | keys)
