"""Studies of many starts: the driver, the verdicts and the table."""

import csv
import tracemalloc
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from launching import distpr_command, on_fresh_ranks, on_ranks, slow, succeeded
from reference import disc_case, forward, grid
from scipy.stats import binomtest
from test_checkpoints import assert_same_result, assert_same_study

import distpr
from distpr.runs.solver import Solver
from distpr.schema.settings import Settings
from distpr.studies import design
from distpr.studies.statistics import iterations_for_half, wilson_interval

RECIPES = ["lbfgs", "ELS=steepest[weights=adaptive]", "sequential"]


def reproducible_studies(comm, ranks_per_trial):
    case = disc_case((37, 50))
    shared = {"ranks_per_trial": ranks_per_trial, "reproducible": True, "iterations": 40, "seed": 5}
    awkward = case.problem(case.images[:, 2:-2, 3:-3], outside="free")
    return (
        distpr.trials(case.problem(), 7, method=RECIPES, tolerance=1e-3, **shared),
        distpr.trials(awkward, 3, precision="single", truth=case.field, **shared),
        distpr.trials(
            case.problem(), 500, method="lbfgs", tolerance=1e-3, until_successes=4, **shared
        ),
    )


@pytest.fixture(scope="module")
def alone():
    return on_ranks(1, reproducible_studies, 1)[0]


@pytest.mark.parametrize("ranks, ranks_per_trial", [slow(2, 1), slow(3, 1), (4, 2), slow(3, 2)])
def test_a_study_is_the_same_on_any_groups(ranks, ranks_per_trial, alone):
    for found, expected in zip(
        on_ranks(ranks, reproducible_studies, ranks_per_trial)[-1], alone, strict=True
    ):
        assert_same_study(found, expected)


def test_recipes_share_starts_and_solve_repeats_a_trial(alone):
    trials = alone[0].trials
    assert list(trials["method"]) == ["lbfgs", "ELS", "sequential"] * 7
    assert (
        np.array_equal(trials["seed"], np.repeat(trials["seed"][::3], 3))
        and len(set(trials["seed"])) == 7
    )
    assert np.array_equal(trials["success"], trials["error"] < 1e-3)
    settings = {
        "reproducible": True,
        "iterations": 40,
        "tolerance": 1e-3,
        "seed": int(trials["seed"][4]),
    }
    again = distpr.solve(
        disc_case((37, 50)).problem(), method="steepest", weights="adaptive", **settings
    )
    assert (again.error, again.ffts) == (trials["error"][4], trials["ffts"][4])
    assert alone[0].best.error == trials["error"].min()


def bred_study(comm, ranks_per_trial, **options):
    shared = {"method": "lbfgs:8", "reproducible": True, "ranks_per_trial": ranks_per_trial}
    return distpr.trials(disc_case().problem(), 4, **{"generations": 3} | shared | options)


@pytest.mark.parametrize("ranks, ranks_per_trial", [(3, 1), slow(4, 2)])
def test_generations_improve_and_are_the_same_on_any_groups(ranks, ranks_per_trial):
    study = bred_study(None, 1)
    assert list(study.trials["generation"]) == [0] * 4 + [1] * 4 + [2] * 4
    first, _, last = np.median(study.trials["error"].reshape(3, 4), axis=1)
    assert last < first / 2
    assert_same_study(on_ranks(ranks, bred_study, ranks_per_trial)[-1], study)


def test_generations_resume_after_any_trial(tmp_path):
    def stop(at):
        if at.finished > seen[-1]:
            seen.append(at.finished)
            raise KeyboardInterrupt

    seen, resumed = [0], {"output": tmp_path / "s.h5", "resume": True}
    for _ in range(12):
        with pytest.raises(KeyboardInterrupt):
            bred_study(None, 1, progress=stop, **resumed)
    with pytest.raises(distpr.InputError, match="already holds 3 generations"):
        bred_study(None, 1, generations=2, **resumed)
    assert_same_study(bred_study(None, 1, **resumed), bred_study(None, 1))


def test_until_successes_ends_with_the_start_that_brings_them(alone):
    success = alone[2].trials["success"]
    assert success.sum() == 4 and success[-1]


def test_the_table_follows_from_the_trials(alone):
    trials, table = alone[0].trials, alone[0].table
    for row, method in enumerate(table["method"]):
        ffts = trials["ffts"][(trials["method"] == method) & trials["success"]]
        assert table["successes"][row] == ffts.size
        if ffts.size:
            assert [table[f"ffts_{each}"][row] for each in ("mean", "low", "high")] == [
                ffts.mean(),
                ffts.min(),
                ffts.max(),
            ]
            assert table["ffts_relative"][row] == ffts.mean() / table["ffts_mean"][0]


@pytest.mark.parametrize("successes, starts", [(0, 10), (7, 30), (30, 30), (1, 1)])
def test_the_interval_is_wilsons(successes, starts):
    expected = binomtest(successes, starts).proportion_ci(method="wilson")
    assert wilson_interval(successes, starts) == pytest.approx(expected, abs=1e-7)


def test_half_of_all_starts_must_succeed():
    iterations = np.array([50, 10, 999, 30, 5])
    assert iterations_for_half(iterations, np.array([1, 1, 0, 1, 0], bool)) == 50
    assert np.isnan(iterations_for_half(iterations, np.array([1, 1, 0, 0, 0], bool)))


def study_with_faults(comm, ranks_per_trial):
    begin, seeds = (
        Solver.begin,
        distpr.trials(disc_case().problem(), 5, method="averaged:1").trials["seed"],
    )

    def faulty(solver, seed):
        run = begin(solver, seed)
        if seed == seeds[1]:
            raise RuntimeError("a fault")
        if seed == seeds[3]:
            run.state.x[:1] = np.nan
        return run

    Solver.begin = faulty
    return distpr.trials(
        disc_case().problem(), 5, method=["auto", "lbfgs"], ranks_per_trial=ranks_per_trial
    )


@pytest.mark.parametrize("ranks, ranks_per_trial", [slow(1, 1), (4, 2)])
def test_a_trial_that_raises_or_diverges_is_recorded(ranks, ranks_per_trial):
    study = on_fresh_ranks(ranks, study_with_faults, ranks_per_trial)[0]
    reasons = study.trials["stop_reason"]
    assert list(reasons[2:4]) == ["failed"] * 2 and list(reasons[6:8]) == ["diverged"] * 2
    assert study.trials["message"][2] == "RuntimeError: a fault"
    assert list(study.table["starts"]) == [5, 5] and list(study.table["broken"]) == [2, 2]
    assert study.best.error < 1e-6


def test_without_a_truth_the_best_starts_must_agree():
    case = disc_case()
    noisy = case.images * np.random.default_rng(0).normal(1, 0.05, case.images.shape)
    study = distpr.trials(case.problem(noisy), 6, method="lbfgs")
    assert "fields agree" in study.criterion and study.trials["success"].sum() >= 4
    unfinished = distpr.trials(case.problem(), 4, method="averaged:1")
    assert not unfinished.trials["success"].any()


def test_twins_that_fit_alike_are_pointed_out():
    y, x = grid((32, 32), 5)
    aperture = np.hypot(y, x) <= 1
    image = abs(forward(aperture * np.exp(2j * x * y))) ** 2
    study = distpr.trials(
        distpr.Wavefront(image, aperture=aperture), 12, method="sequential:50,lbfgs"
    )
    assert "may not determine it" in study.notes[0]


def test_memory_does_not_grow_with_the_starts():
    problem, peaks = disc_case((128, 128)).problem(), []
    for starts in (6, 6, 60):
        tracemalloc.start()
        distpr.trials(problem, starts, method="lbfgs", iterations=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    one_field = 65 * 65 * 16
    assert peaks[2] - peaks[1] < 2 * one_field


def test_the_default_groups_follow_the_memory_and_the_grid(monkeypatch):
    def groups(starts, gib, lines):
        monkeypatch.setattr(design, "bytes_per_rank", lambda comm: 2**30)
        plan = SimpleNamespace(lines=lines, reals=lambda ranks, vectors: gib * 2**30 / 8)
        study = design.Design.of(Settings(), ["auto"], starts, None, None)
        return design.count_groups(study, plan, 1, SimpleNamespace(size=16), None)

    assert groups(starts=100, gib=0.1, lines=4096) == 16
    assert groups(starts=100, gib=3, lines=4096) == 4
    assert groups(starts=2, gib=0.1, lines=4096) == 2
    assert groups(starts=2, gib=0.1, lines=256) == 8


@pytest.mark.parametrize("ranks", [2])
def test_the_command_prints_writes_and_draws(ranks, scene, tmp_path):
    flags = f"--starts 3 --method lbfgs --method sequential --truth {scene.parent}/truth.h5".split()
    done = succeeded(distpr_command(ranks, "trials", scene, *flags, cwd=tmp_path))
    assert done.stdout.count("relative to lbfgs") == 1 and "of the truth" in done.stdout
    assert {each.name for each in tmp_path.iterdir()} == {"study.h5", "study.csv", "study.png"}
    with (tmp_path / "study.csv").open() as file:
        assert [row["method"] for row in csv.DictReader(file)] == ["lbfgs", "sequential"]
    with h5py.File(tmp_path / "study.h5") as file:
        for name in ("method", "seed", "iterations", "seconds", "error", "success", "stop_reason"):
            assert file["trials"][name].shape == (6,)
        assert file["best/field"].shape == (64, 64)
        assert file["history/error"][-1] == file["trials/error"][-1]
    assert_same_result(
        distpr.read_result(tmp_path / "study.h5"), distpr.read_study(tmp_path / "study.h5").best
    )


@pytest.mark.parametrize(
    "options, message",
    [
        ({"starts": 0}, "1 or more"),
        ({"generations": 0}, "1 or more"),
        ({"generations": 2, "until_successes": 1}, "bred ones are not"),
        ({"ranks_per_trial": 2}, "has 1 rank"),
        ({"method": ["lbfgs", "lbfgs"]}, "same name"),
        ({"method": "lbfgs[precision=single]"}, "cannot be set within"),
        ({"method": "lbfgs[memry=3]"}, "Did you mean 'memory'"),
        ({"baseline": "lbfgs"}, "not a --method"),
        ({"start": "flat"}, "are random"),
        ({"walltime": "soon"}, "30min"),
    ],
)
def test_a_bad_study_is_refused_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(distpr.InputError, match=message):
        distpr.trials(
            disc_case().problem(), **{"starts": 2, "output": tmp_path / "s.h5", **options}
        )
    assert not list(tmp_path.iterdir())
