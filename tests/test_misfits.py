"""Li and Zhou's misfits, their Hessians' eigenvalues, their methods and their scenes."""

import h5py
import numpy as np
import pytest
from launching import distpr_command, on_ranks, slow, succeeded
from reference import complex_noise, derivative, disc_case, forward, solver_for
from test_objective import evaluate
from test_solvers import dense_bfgs, toy_task

import distpr
from distpr.misfits import MISFITS
from distpr.solvers.descent import Point
from distpr.solvers.lbfgs_wolfe import two_loops
from distpr.solvers.stopping import Halt
from distpr.solvers.wolfe import wolfe_search

DESCENT = ["steepest[line_search=wolfe]", "ncg", "lbfgs-wolfe", "newton"]
PAPERS = {
    "amplitude-sqrt": lambda p, d, e2: p - 2 * np.sqrt(p + e2) * np.sqrt(d),
    "poisson": lambda p, d, e2: (p - d * np.log(p + e2)) / 2,
    "intensity": lambda p, d, e2: (p - d) ** 2 / 4,
}


@pytest.mark.parametrize("precision, tolerance", [("double", 1e-12), ("single", 2e-5)])
@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("misfit", PAPERS)
def test_a_misfit_is_the_papers_up_to_a_constant(misfit, noisy, precision, tolerance):
    case = disc_case((20, 26))
    case.aperture, generator = np.ones((20, 26)), np.random.default_rng(0)
    counts = generator.poisson(3 * case.images + 2 * noisy) + 0.0
    weights = generator.random(counts.shape)
    noise = {"background": 2, "gain": 0.5, "read_noise": 3} if noisy else {}
    problem = case.problem(counts, amplitude="free", pixel_weights=weights, **noise)
    solver = solver_for(problem, misfit=misfit, epsilon=0.01, precision=precision)
    unit = solver.model.measurements.unit**2
    light, offset = (counts - 2 * noisy) / unit, noisy * (2 + 9 * 0.5) / unit
    if misfit == "intensity":
        weights, offset = weights / (9 + 2 * np.maximum(counts, 2) if noisy else 1), 0
    lit = np.maximum(light, 0)
    curvature = lit if misfit == "intensity" else lit / (lit + offset + 1e-300)
    weights = weights * lit.sum() / (lit * weights * curvature).sum()

    def both(seed):
        x = complex_noise(seed, (20, 26)).astype(solver.model.space.precision.complex) * (1 + seed)
        p = abs(forward(x * np.exp(1j * case.diversity))) ** 2
        theirs = (weights * PAPERS[misfit](p + offset, light + offset, 1e-4)).sum() / 6
        return np.array([evaluate(solver.task, x)[0].value, theirs])

    ours, theirs = both(1) - both(0)
    assert ours == pytest.approx(theirs, rel=tolerance)


@pytest.mark.parametrize("misfit", MISFITS)
def test_the_eigenvalues_are_those_of_the_dense_hessian(misfit):
    case = disc_case((5, 6), waves=(0.3,))
    problem = distpr.Wavefront(
        case.images, aperture=np.ones((5, 6)), diversity=case.diversity, amplitude="free"
    )
    settings = {"misfit": misfit, "epsilon": 0.1, "start": complex_noise(0, (5, 6))}
    solver = solver_for(problem, **settings)
    x = solver.begin().state.x
    directions = np.eye(60).view(complex).reshape(60, 5, 6)
    dense = [derivative(lambda t, h=h: evaluate(solver.task, x + t * h)[1]) for h in directions]
    expected = np.linalg.eigvalsh(np.array(dense).reshape(60, 30).view(float))
    assert np.allclose(distpr.hessian_eigenvalues(problem, **settings)[0], expected, atol=1e-7)


def four_iterations(comm):
    case, generator = disc_case((21, 30)), np.random.default_rng(0)
    maps = 0.5 + generator.random((2, *case.images.shape))
    counts = generator.poisson(50 * case.images) + generator.standard_normal(case.images.shape)
    problem = case.problem(counts, sigma=2 * maps[0], gain=1, pixel_weights=maps[1])
    found = {}
    for misfit in MISFITS:
        settings = {"misfit": misfit, "comm": comm.mpi, "seed": 1}
        found[misfit] = np.array(distpr.hessian_eigenvalues(problem, **settings))
        for method in DESCENT:
            settings |= {"method": method, "iterations": 4, "weights": "adaptive"}
            found[misfit, method] = distpr.solve(problem, **settings).field
    return found


@pytest.mark.parametrize("ranks", [slow(2), 3])
def test_every_misfit_and_method_agrees_on_any_ranks(ranks):
    (alone,), (ours, *_) = on_ranks(1, four_iterations), on_ranks(ranks, four_iterations)
    for case, expected in alone.items():
        assert np.linalg.norm(ours[case] - expected) < 1e-9 * np.linalg.norm(expected), case


@pytest.mark.parametrize("first", [1e-6, 0.3, 1e5])
@pytest.mark.parametrize("flatness", [0.9, 0.01])
def test_the_line_search_meets_the_wolfe_conditions(first, flatness):
    task = toy_task(lambda x: (np.mean(x.real**4 - 3 * x.real), (4 * x.real**3 - 3) / x.size))
    point, direction = Point.at(task, 0 * np.ones_like(task.space.new())), task.space.new()
    direction[:] = 1
    trial, length = wolfe_search(task, point, direction, -3.0, first, flatness)
    assert np.allclose(trial.x, length)
    assert trial.value <= -3e-4 * length and abs(4 * length**3 - 3) <= 3 * flatness


def test_a_wolfe_search_backs_out_of_nan_or_halts():
    def search(edge):
        task = toy_task(lambda x: (np.nan if x.real.max() > edge else 1 - x.real.mean(), 0 * x - 1))
        point = Point.at(task, 0 * np.ones_like(task.space.new()))
        return wolfe_search(task, point, point.x + 1, -1.0, 5.0, 0.9)[0].value

    assert 0.5 <= search(0.5) < 0.6
    with pytest.raises(Halt):
        search(0)


def test_the_two_loops_invert_the_dense_matrix():
    generator = np.random.default_rng(0)
    root, g = generator.standard_normal((20, 20)), generator.standard_normal(20)
    pairs = [(s, root @ root.T @ s) for s in generator.standard_normal((3, 20))]
    basis = np.array([*(vector for pair in pairs for vector in pair), g])
    step = two_loops(basis @ basis.T, 1.0) @ basis
    assert np.allclose(step, -np.linalg.solve(dense_bfgs(pairs), g))


@pytest.fixture(scope="module", params=["annular", "von-karman"])
def paper(request, tmp_path_factory):
    path = distpr.simulate(request.param, tmp_path_factory.mktemp("paper"))
    return request.param, distpr.load(path, {"pupil.outside": "free"}), path.with_name("truth.h5")


@pytest.mark.parametrize("method", DESCENT)
def test_every_method_solves_the_papers_scenes(paper, method):
    result = distpr.solve(paper[1], method=method, misfit="amplitude-sqrt", truth=paper[2], seed=0)
    assert result.truth_error < 1e-5


def test_lbfgs_needs_no_more_ffts_than_the_papers(paper):
    name, problem, truth = paper
    settings = {"method": "lbfgs-wolfe", "misfit": "amplitude-sqrt", "memory": 2, "iterations": 150}
    trials = distpr.trials(problem, 10, truth=truth, **settings).trials
    assert trials["ffts"].mean() <= {"annular": 299, "von-karman": 418}[name]
    assert (trials["truth_error"] < 1e-5).all()


@pytest.mark.parametrize("start, outside", [("flat", "zero"), ("flat", "free"), ("random", "free")])
@pytest.mark.parametrize("snr", [10, 20, 30])
@pytest.mark.parametrize("name", ["annular", "von-karman"])
def test_the_discrepancy_stop_is_near_the_least_error(name, snr, start, outside, tmp_path):
    path = distpr.simulate(name, tmp_path, noise="poisson", snr=snr)
    problem = distpr.load(path, {"pupil.outside": outside})
    settings = {"method": "lbfgs-wolfe", "misfit": "amplitude-sqrt", "iterations": 150}
    settings |= {"truth": tmp_path / "truth.h5", "start": start}
    errors = distpr.solve(problem, tolerance=0, **settings).arrays["history/truth_error"]
    assert distpr.solve(problem, **settings).truth_error <= 1.25 * errors.min()


@pytest.mark.parametrize("photons, sigma", [(0.3, 0), (30, 2)])
def test_the_truth_has_a_discrepancy_of_one_and_a_run_stops_there(photons, sigma):
    case, generator = disc_case((128, 128)), np.random.default_rng(0)
    counts = generator.normal(generator.poisson(photons * case.images), sigma)
    problem = case.problem(counts, read_noise=sigma, amplitude="free")
    solver = solver_for(problem)
    truth = solver.model.read_field(distpr.schema.stacks.Stack.of(case.field * photons**0.5, ""))
    assert solver.task.discrepancy.ratio(truth) == pytest.approx(1, abs=0.1)
    settings = {"method": "lbfgs", "misfit": "poisson"}
    stopped, unstopped = (distpr.solve(problem, discrepancy=d, **settings) for d in (None, False))
    assert stopped.stop_reason == "discrepancy" and stopped.iterations < unstopped.iterations


@pytest.mark.parametrize("rule", ["objective_change", "step_change"])
def test_a_small_change_stops_a_descent(rule):
    case = disc_case()
    noisy = case.problem(case.images * np.random.default_rng(0).uniform(0.9, 1.1, (3, 48, 48)))
    result = distpr.solve(noisy, method="ncg", tolerance=1e-9, **{rule: 1e-3})
    assert result.stop_reason == rule


def test_pairings_that_cannot_work_are_refused():
    case = disc_case((20, 20))
    with pytest.raises(distpr.InputError, match=r"negative pixels\. Give images\.read_noise"):
        distpr.solve(case.problem(case.images - 0.01), misfit="poisson")
    with pytest.raises(distpr.InputError, match="needs the noise"):
        distpr.solve(case.problem(), discrepancy=True)
    allowed = case.problem(case.images - 0.01, read_noise=0.1)
    assert distpr.solve(allowed, misfit="poisson", iterations=20).error < 0.5


@pytest.mark.parametrize(
    "name, waves", [("annular", 0.10), ("von-karman", 0.19), ("eighteen-segment", 0.21)]
)
def test_the_scenes_have_the_papers_rms_and_the_stated_snr(name, waves, tmp_path):
    def read(folder, file, dataset, **noise):
        distpr.simulate(name, tmp_path / folder, size=256, overwrite=True, **noise)
        with h5py.File(tmp_path / folder / file) as opened:
            return opened[dataset][()]

    phase, clean = read("a", "truth.h5", "phase"), read("a", "images.h5", "images")
    assert phase[phase != 0].std() / (2 * np.pi) == pytest.approx(waves, rel=0.02)
    noisy = read("b", "images.h5", "images", noise="poisson", snr=30)
    snr = 20 * np.log10(np.linalg.norm(clean) / np.linalg.norm(noisy - clean))
    assert snr == pytest.approx(30, abs=2.5)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_the_eigenvalues_command_prints_and_draws(ranks, scene, tmp_path):
    arguments = "--start", scene.with_name("truth.h5"), "-o", tmp_path / "plot.png"
    rows = succeeded(distpr_command(ranks, "eigenvalues", scene, *arguments)).stdout.splitlines()
    assert [row.split()[0] for row in rows[1:4]] == list(PAPERS)
    assert float(rows[1].split()[5]) == pytest.approx(1)
    assert (tmp_path / "plot.png").stat().st_size > 10_000
