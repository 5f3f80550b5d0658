"""Extended scenes: the wavefront and the object, from images with a known diversity."""

import numpy as np
import pytest
from launching import on_ranks
from matplotlib.figure import Figure
from optical_bench import Bench
from reference import derivative
from scipy.ndimage import gaussian_filter

import distpr
from distpr.parallel.communicator import Communicator
from distpr.report.panels import draw_convergence
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver
from distpr.wavefront.scene import tiling
from distpr.wavefront.scene.misfit import SceneMisfit
from distpr.wavefront.scene.model import SceneModel

BENCH = Bench(aperture=0.1, pixel=1.1, planes=(0, 90), samples=64)
SHIFTS = (0, 0), (2.4, -1.3)
SCENE = {"source": {"kind": "scene"}, "basis": "zernike:22"}


def texture(height, width):
    grains = gaussian_filter(
        np.random.default_rng(0).standard_normal((height + 64, width + 64)), 1.3
    )
    return 2e4 * (1 + 0.2 * grains / grains.std())


def spots(size):
    thing, generator = np.zeros((size + 64, size + 64)), np.random.default_rng(0)
    thing[tuple(generator.integers(40, size + 24, (2, 40)))] = generator.uniform(5e4, 2e5, 40)
    return gaussian_filter(thing, 0.7)


def images_of(thing):
    return BENCH.scene(thing, SHIFTS) * np.array([1, 0.85])[:, None, None]


def test_the_gradient_matches_finite_differences():
    stage, spreads = SceneMisfit(images_of(texture(40, 44)), 10, 0.44), BENCH.light(21)
    stage.update(spreads)
    step = 1e-3 * np.random.default_rng(0).standard_normal(spreads.shape)
    slope = derivative(lambda h: stage.forward(spreads + h * step)[0], 0.002)
    assert np.vdot(stage.forward(spreads)[1], step) == pytest.approx(slope, rel=1e-3)


def test_the_normal_matrix_leaves_out_what_the_object_absorbs():
    stage, spreads = SceneMisfit(images_of(texture(40, 44)), 10, 0.44), BENCH.light(21)
    stage.update(spreads)
    steps = np.random.default_rng(0).standard_normal((3, *spreads.shape))
    transfer, weight, best, _ = stage.solve(spreads)
    y, x = np.fft.fftfreq(stage.shape[0])[:, None], np.fft.rfftfreq(stage.shape[1])
    counts = np.where(x % 0.5, 2, 1) * (np.hypot(y, x) > 0) * (np.hypot(y, x) <= stage.band)
    changes = np.fft.rfft2(steps, stage.shape) * abs(best) * np.sqrt(counts / stage.variance)
    absorbed = (changes * transfer.conj()).sum(axis=1) * np.sqrt(weight)
    whole, lost = (
        each.reshape(3, -1) @ each.reshape(3, -1).conj().T for each in (changes, absorbed)
    )
    assert stage.normal_matrix(spreads, steps) == pytest.approx((whole - lost).real, rel=1e-4)


@pytest.mark.parametrize("thing", [texture(112, 112), spots(112)], ids=["filling", "sparse"])
def test_unregistered_uneven_images_give_the_wavefront_and_a_sharper_object(thing):
    images = images_of(thing)
    images[0, 50, 60] = 0
    result = distpr.solve(BENCH.problem(images, mask=images[0] == 0, **SCENE))
    assert BENCH.miss(result.zernike) < 0.06 and result.verdict != "poor"
    assert np.diff(result.arrays["planes/shift"], axis=0)[0] == pytest.approx(SHIFTS[1], abs=0.1)
    assert np.divide(*result.arrays["planes/flux"][::-1]) == pytest.approx(0.85, abs=0.02)
    truth, edge = thing[32:-32, 32:-32], np.s_[:6]
    for part in (np.s_[:], edge)[: 1 + (thing.min() > 0)]:
        restored, seen = (
            np.corrcoef(each[part].ravel(), truth[part].ravel())[0, 1]
            for each in (result.arrays["object"], images[0])
        )
        assert 1 - restored < (1 - seen) / 2


def test_the_figure_shows_how_the_error_fell_in_the_search():
    result = distpr.solve(BENCH.problem(images_of(texture(80, 80)), **SCENE))
    data, model = (result.arrays[f"preview/{each}"] for each in ("data", "model"))
    contrast = data.std(axis=(1, 2)).mean()
    assert result.error == pytest.approx((data - model).std() / contrast, rel=0.05)
    axes = Figure().subplots()
    draw_convergence(axes, result)
    search = axes.lines[1].get_ydata()
    assert len(search) > 5 and np.all(np.diff(search) < 0)
    assert search[-1] == pytest.approx(result.error, rel=0.1)


def solve_in_patches(comm, output=None, images=None, **settings):
    width, tiling.WIDTH, least, tiling.LEAST_WIDTH = tiling.WIDTH, 40, tiling.LEAST_WIDTH, 96
    try:
        problem = BENCH.problem(images_of(texture(96, 250)) if images is None else images, **SCENE)
        return distpr.solve(problem, reproducible=True, comm=comm.mpi, output=output, **settings)
    finally:
        tiling.WIDTH, tiling.LEAST_WIDTH = width, least


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_patches_are_shared_resumed_and_joined_without_seams(ranks, tmp_path):
    with pytest.raises(distpr.Interrupted):
        solve_in_patches(Communicator(), tmp_path / "r.h5", walltime=1e-3)
    alone = solve_in_patches(Communicator(), tmp_path / "r.h5", resume=True)
    assert alone.iterations == 3 == len(alone.arrays["sources/zernike"])
    assert max(map(BENCH.miss, alone.arrays["sources/zernike"])) < 0.1
    columns = (alone.arrays["object"] / 1.7 / 0.925 - texture(96, 250)[32:-32, 32:-32]).std(axis=0)
    assert columns[10:-10].max() < 1.6 * np.median(columns)
    shared = on_ranks(ranks, solve_in_patches)[0]
    assert shared.iterations == 3 and shared.arrays.keys() == alone.arrays.keys()
    for name, values in alone.arrays.items():
        np.testing.assert_array_equal(shared.arrays[name], values, err_msg=name)


def field_of_a_wide_pupil(comm):
    problem = BENCH.problem(images_of(texture(64, 64)), **SCENE, grid=1100)
    model = Solver.set_up(problem, settings_for(problem, {"reproducible": True}), comm).model
    x = model.space.combine(model.space.new())
    model.space.set_tail(x, np.random.default_rng(0).uniform(0, 1, model.space.tail(x).size))
    with model.field_of(x) as field:
        return field.copy()


@pytest.mark.slow
def test_a_reproducible_field_has_the_same_bits_however_its_rows_are_split():
    whole = field_of_a_wide_pupil(Communicator())
    assert np.array_equal(np.concatenate(on_ranks(3, field_of_a_wide_pupil)), whole)


def iterations_that_can_stop(comm):
    seen = []
    solve_in_patches(comm, progress=lambda at: seen.append(at.iteration))
    return seen


@pytest.mark.slow
def test_a_run_cannot_stop_while_solved_patches_wait_to_be_counted():
    assert on_ranks(2, iterations_that_can_stop)[0] == [0, 3]


def test_the_default_iterations_cover_any_number_of_patches(monkeypatch):
    monkeypatch.setattr(SceneModel, "pieces", 1500)
    problem = BENCH.problem(images_of(texture(64, 64)), **SCENE)
    for stated, most in (({}, 1501), ({"iterations": 7}, 7)):
        solver = Solver.set_up(problem, settings_for(problem, stated), Communicator())
        assert solver.rules.iterations == most


@pytest.mark.slow
def test_the_preview_passes_over_a_blank_middle_patch():
    thing = texture(96, 250)
    thing[:, 90:224] = thing.mean()
    result = solve_in_patches(Communicator(), images=images_of(thing))
    data, model = (result.arrays[f"preview/{each}"][0] for each in ("data", "model"))
    assert len(result.arrays["sources/zernike"]) == 2
    assert np.corrcoef(data.ravel(), model.ravel())[0, 1] > 0.9


@pytest.mark.slow
def test_a_study_of_a_scene_finds_one_wavefront():
    study = distpr.trials(BENCH.problem(images_of(texture(80, 80)), **SCENE), 2)
    assert BENCH.miss(study.best.zernike) < 0.1 and not study.trials["message"].any()


@pytest.mark.slow
def test_two_different_scenes_are_poor():
    images = images_of(texture(96, 96))
    images[1] = images[1, ::-1]
    assert distpr.solve(BENCH.problem(images, **SCENE)).verdict == "poor"


@pytest.mark.parametrize(
    "keys, settings, message",
    [
        ({}, {}, "no contrast"),
        ({"defocus": ["1 um", "1 um"]}, {}, "must differ by a known phase"),
        ({"planes": [0]}, {}, "two images or more"),
        ({}, {"method": "lbfgs"}, "Leave --method out"),
    ],
)
def test_bad_input_is_refused(keys, settings, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(BENCH.problem(np.full((2, 64, 64), 1e3), **SCENE | keys), **settings)
