"""Tests of `distpr.report.figure`."""

from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from matplotlib.figure import Figure
from point_sources import BENCH, PHOTONS

import distpr
from distpr.report.field_figure import field_figure
from distpr.report.figure import _draw_phase, plane_figure, result_figure
from distpr.report.panels import Preview


def phase_panel(result, phase):
    axes = Figure().subplots()
    _draw_phase(axes, replace(result, arrays={"phase": phase}))
    return axes.images[0]


def test_a_speck_in_a_clear_beam_sets_the_colour_scale(plain):
    phase = np.random.default_rng(0).uniform(-0.01, 0.01, (400, 400))
    phase[100:110, 200:210] = 2
    image = phase_panel(plain, phase)
    assert image.norm.vmax == pytest.approx(2, rel=0.01) and image.colorbar.extend == "neither"


@pytest.mark.parametrize("outlier, arrow", [(9, "max"), (-9, "min")])
def test_an_arrow_marks_values_beyond_the_colour_bar(plain, outlier, arrow):
    phase = np.random.default_rng(0).uniform(-1, 1, (400, 400))
    phase[3, 4] = outlier
    assert phase_panel(plain, phase).colorbar.extend == arrow


def write_fits(order):
    return lambda path, values: fits.writeto(path, values, fits.Header(order))


@pytest.mark.parametrize(
    "name, write, is_bottom_up",
    [
        ("a.tif", tifffile.imwrite, False),
        ("a.fits", write_fits({}), True),
        ("b.fits", write_fits({"ROWORDER": "TOP-DOWN"}), False),
    ],
)
def test_images_lie_as_in_a_viewer_and_keep_their_numbers(name, write, is_bottom_up, tmp_path):
    write(tmp_path / name, PHOTONS * BENCH.light(32, (-8, 0)))
    problem = distpr.Wavefront(distpr.open_array(tmp_path / name), **BENCH.keys, planes=[3, -2])
    result = distpr.solve(problem, method="lbfgs:2")
    results = [result]
    if name.startswith("a"):  # Without these datasets, only the settings tell.
        kept = result.arrays.keys() - {"plane_numbers", "preview/orientation"}
        results.append(replace(result, arrays={key: result.arrays[key] for key in kept}))
    for each in results:
        panels = [axes for axes in result_figure(each).axes if axes.get_title().startswith("plane")]
        assert [axes.get_title()[:8] for axes in panels] == ["plane 3:", "plane 5:"]
        shown, stored = panels[1].images[0], Preview.of(each, 1).shown[0]
        assert shown.origin == "upper"
        np.testing.assert_array_equal(shown.get_array(), stored[::-1] if is_bottom_up else stored)


def preview_of(result, data, model):
    arrays = {"preview/data": data[None], "preview/model": model[None]}
    return Preview.of(replace(result, arrays=result.arrays | arrays), 0)


def test_a_donut_fills_its_panel_and_its_ripple_shows(plain):
    y, x = np.indices((200, 200))
    ring = 1000.0 * (abs(np.hypot(y - 60, x - 130) - 20) < 8)
    data = ring * (1 + 0.1 * np.sin(x)) + np.random.default_rng(0).normal(0, 10, ring.shape)
    data[190, 5] = 900
    shown = preview_of(plain, data, ring)
    assert shown.model.sum() == ring.sum() and len(shown.model) < 80
    assert shown.norm(1100) - shown.norm(900) > 0.15


def test_a_sharp_image_shows_its_faint_rings(plain):
    light = BENCH.light(64, modes={4: 0})[3]
    assert preview_of(plain, light, light).norm(0.01 * light.max()) > 0.1


def test_a_wrong_model_hides_none_of_the_data(plain):
    data, model = np.zeros((2, 100, 100))
    data[10:14, 10:14] = model[40:44, 30:34] = 1
    shown = preview_of(plain, data + 1e-4 * np.random.default_rng(0).random(data.shape), model)
    assert shown.data.sum() > 16 and shown.model.sum() == 16 and len(shown.data) < 50


@pytest.mark.parametrize("orientation, aspect", [(1, 2), (5, 0.5)])
def test_oblong_pixels_are_drawn_to_scale_and_the_pupil_stays_round(plain, orientation, aspect):
    arrays = plain.arrays | {
        "preview/orientation": np.array(orientation),
        "object": plain.arrays["preview/data"][0],
        "sources/place": np.eye(2),
        "sources/zernike": np.eye(2, 11, 5),
    }
    result = replace(plain, arrays=arrays, settings='[optics]\npixel = ["0.2 um", "100 nm"]')

    def aspects(figure):
        return [axes.get_aspect() for axes in figure.axes if axes.images]

    phase, *others = aspects(result_figure(result))
    others += [*aspects(plane_figure(result, 0)), field_figure(result).axes[0].get_aspect()]
    assert phase == 1 and others == pytest.approx([aspect] * len(others))
    assert set(aspects(result_figure(plain))) == {1}
