"""The Fienup family and the saddle-point methods against NumPy, in 2-D and 3-D, on 1 to 4 ranks."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import pytest
from launching import on_ranks, slow
from reference import available_backends, complex_noise, derivative, field_distance, solver_for
from scipy.optimize import minimize
from test_objective import evaluate

import distpr
from distpr.solvers.saddle import restrict


def forward(x):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))


def backward(z):
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(z), norm="ortho"))


@dataclass
class Sample:
    """A random object in a box, whose pattern has a few unmeasured pixels."""

    shape: tuple
    constraint: str = "complex"

    def __post_init__(self):
        self.support = np.zeros(self.shape, bool)
        self.support[tuple(slice(n // 3, n // 3 + max(2, 2 * n // 5)) for n in self.shape)] = True
        self.truth, self.start = (self.on_support(2 + complex_noise(s, self.shape)) for s in (0, 1))
        self.modulus = abs(forward(self.truth))
        self.mask = np.zeros(self.shape, bool)
        self.mask[tuple(slice(n // 2 - 1, n // 2 + 2) for n in self.shape[:-1])][..., 0] = True
        self.mask &= self.constraint == "complex"

    def problem(self, **keys):
        given = {"support": self.support, "constraint": self.constraint, "mask": self.mask}
        return distpr.Diffraction(self.modulus**2, **given | keys)

    def on_support(self, x):
        x = x if self.constraint == "complex" else x.real
        return self.support * (np.maximum(x, 0) if self.constraint == "nonnegative" else x)

    def on_modulus(self, x):
        z = forward(x)
        y = backward(np.where(self.mask, z, self.modulus * np.exp(1j * np.angle(z))))
        return y if self.constraint == "complex" else y.real

    def plain(self, method, iterations, beta=0.8):
        s, m, x = self.on_support, self.on_modulus, self.start

        def reflected(project, x):
            return 2 * project(x) - x

        def f_m(x):
            return (1 + 1 / beta) * m(x) - x / beta

        steps = {
            "er": lambda x: s(m(x)),
            "bio": lambda x: x + beta * (s(m(x)) - m(x)),
            "hio": lambda x: np.where(s(m(x)) == m(x), m(x), x - beta * m(x)),
            "hpr": lambda x: (
                (reflected(s, reflected(m, x) + (beta - 1) * m(x)) + x + (1 - beta) * m(x)) / 2
            ),
            "raar": lambda x: beta * (reflected(s, reflected(m, x)) + x) / 2 + (1 - beta) * m(x),
            "rrr": lambda x: x + beta * (s(reflected(m, x)) - m(x)),
            "dr": lambda x: (reflected(s, reflected(m, x)) + x) / 2,
            "dm": lambda x: x + beta * (s(f_m(x)) - m((1 - 1 / beta) * s(x) + x / beta)),
        }
        for _ in range(iterations):
            x = steps[method](x)
        return x if method == "er" else s(f_m(x) if method == "dm" else m(x))


PLAIN = ["er", "bio", "hio", "hpr", "raar", "rrr", "dr", "dm"]
OTHERS = ["dykstra", "so1d", "so2d", "so4d", "steepest", "ncg", "newton", "ppxa"]
SHAPES = [(21, 26), (9, 12, 11), (2, 14, 10)]


def solved(sample, method, iterations=5, comm=None, problem=None, **settings):
    settings = {"start": sample.start, "beta": 0.8, "tolerance": 0} | settings
    problem = problem or sample.problem()
    return distpr.solve(problem, method=method, iterations=iterations, comm=comm, **settings)


@pytest.mark.parametrize("backend", available_backends())
@pytest.mark.parametrize("constraint", ["complex", "real", "nonnegative"])
@pytest.mark.parametrize("shape", [(21, 26), (16, 15), (9, 12, 11), (8, 9, 32)])
def test_the_fienup_family_matches_numpy(shape, constraint, backend):
    sample = Sample(shape, constraint)
    for method in PLAIN:
        result, expected = solved(sample, method, backend=backend), sample.plain(method, 5)
        assert field_distance(result.field, expected) < 1e-10, method
        residual = (abs(forward(expected)) - sample.modulus)[~sample.mask]
        error = np.linalg.norm(residual) / np.linalg.norm(sample.modulus[~sample.mask])
        assert result.error == pytest.approx(error, rel=1e-8), method


def test_single_precision_and_threads_give_the_same(monkeypatch):
    monkeypatch.setattr("distpr.transform.stages.LEAST_THREAD_WORK", 1)
    for sample in (Sample((70, 130)), Sample((9, 12, 11), "nonnegative")):
        result = solved(sample, "hio", precision="single", threads=2)
        assert field_distance(result.field, sample.plain("hio", 5)) < 1e-3


def all_methods(comm, shape, constraint):
    sample = Sample(shape, constraint)
    fields = {method: solved(sample, method, 4, comm.mpi).field for method in PLAIN + OTHERS}
    problem = sample.problem(support=None, shrinkwrap={"every": 2, "threshold": 0.4})
    result = solved(sample, "hio", 7, comm.mpi, problem, truth=sample.truth)
    return fields | {"shrinkwrap": result.field * result.truth_error}


QUICK = [(3, SHAPES[0], "complex"), (4, SHAPES[2], "real")]
EVERY = product((2, 3, 4), SHAPES, ("complex", "real"))


@pytest.mark.parametrize(
    "ranks, shape, constraint", [each if each in QUICK else slow(*each) for each in EVERY]
)
def test_all_methods_agree_on_any_number_of_ranks(ranks, shape, constraint):
    """On four ranks the volume of two planes is split in pencils."""
    alone, split = (on_ranks(each, all_methods, shape, constraint)[-1] for each in (1, ranks))
    for method, field in split.items():
        assert field_distance(field, alone[method]) < 1e-9, method


SAMPLE = Sample((21, 26))


def iterates(method, count, problem=None, **settings):
    solver = solver_for(problem or SAMPLE.problem(), method=method, start=SAMPLE.start, **settings)
    (stage,) = solver.stages
    state = stage.method.start(solver.task, solver.begin().state.x)
    for _ in range(count):
        stage.method.step(solver.task, state)
    return state


def test_the_three_correspondences_of_bauschke_combettes_and_luke():
    def same(a, b):
        return np.linalg.norm(a - b) < 1e-12 * np.linalg.norm(b)

    assert same(iterates("er", 8).x, iterates("sequential", 8).x)
    dykstra = iterates("dykstra", 8)
    assert same(iterates("bio", 8).x, dykstra.x + dykstra.q)
    assert same(iterates("hio", 8, beta=1).x, iterates("dr", 8).x)
    assert not same(iterates("hio", 8).x, iterates("dr", 8).x)


def test_on_convex_sets_dykstra_finds_the_nearest_common_point():
    sample = Sample((7, 7), "nonnegative")
    start = 3 * complex_noise(5, sample.shape).real + 2
    bound = 0.5 * sample.modulus + 0.2
    problem = distpr.Diffraction(
        bound**2, support=sample.support, constraint="nonnegative", modulus="at-most"
    )

    def whole(values):
        x = np.zeros(sample.shape)
        x[sample.support] = values
        return x

    within = {"type": "ineq", "fun": lambda v: (bound**2 - abs(forward(whole(v))) ** 2).ravel()}
    options = {"bounds": [(0, None)] * 4, "constraints": within, "tol": 1e-14}
    nearest = whole(
        minimize(lambda v: ((whole(v) - start) ** 2).sum() / 99, [0.1] * 4, **options).x
    )
    dykstra, pocs = (
        solved(sample, name, 3000, problem=problem, start=start) for name in ("dykstra", "er")
    )
    assert (
        field_distance(dykstra.field, nearest)
        < 1e-4
        < 100 * 1e-4
        < field_distance(pocs.field, nearest)
    )
    assert pocs.error < 1e-9


@pytest.mark.parametrize("sample", [SAMPLE, Sample((9, 12, 11), "real")])
def test_the_saddles_derivatives_match_finite_differences(sample):
    solver = solver_for(sample.problem(), method="so4d")
    task, values = solver.task, solver.model.transform.values
    saddle, vectors = (
        task.constraints.saddle,
        [task.space.combine(task.space.new()) for _ in range(5)],
    )
    arrays = [complex_noise(seed, sample.shape) for seed in range(5)]
    arrays = [each if sample.constraint == "complex" else each.real for each in arrays]
    for number, (vector, array) in enumerate(zip(vectors, arrays, strict=True)):
        array *= [sample.support, ~sample.support][number % 2] if number < 4 else 3
        values(vector)[:] = array.reshape(-1, sample.shape[-1])
    *directions, x = map(saddle.transform, vectors)
    psi, _ = restrict(task, vectors[4], vectors[:4], saddle.restricted(x, directions))

    def plain(tau):
        rho = arrays[4] + np.tensordot(tau, arrays[:4], 1)
        gap = abs(forward(rho)) - sample.modulus / solver.model.measurements.unit
        return (gap[~sample.mask] ** 2).sum() - (abs(rho[~sample.support]) ** 2).sum()

    tau = np.array([0.7, 0.4, -0.2, 0.3])
    gradient, hessian = psi(tau, True)
    for axis, unit in enumerate(np.eye(4)):
        slope = derivative(lambda h, unit=unit: plain(tau + h * unit))
        assert gradient[axis] == pytest.approx(slope, rel=1e-7)
        bend = derivative(lambda h, unit=unit: psi(tau + h * unit, False)[0])
        np.testing.assert_allclose(hessian[axis], bend, rtol=1e-6)


@pytest.mark.parametrize("misfit", ["amplitude", "poisson"])
@pytest.mark.parametrize("sample", [SAMPLE, Sample((9, 12, 10), "real")])
def test_the_gradient_lies_in_the_support_and_matches_finite_differences(sample, misfit):
    solver = solver_for(sample.problem(), method="ncg", misfit=misfit)
    x, direction = (complex_noise(seed, solver.task.space.new().shape) for seed in (0, 1))
    gradient = evaluate(solver.task, x)[1]
    slope = derivative(lambda h: evaluate(solver.task, x + h * direction)[0].value, 1e-5)
    assert np.vdot(gradient, direction).real == pytest.approx(slope, rel=1e-6)
    assert not solver.model.transform.values(gradient).reshape(sample.shape)[~sample.support].any()


def test_the_saddles_inner_search_takes_no_transform():
    assert [solved(SAMPLE, name, 10).ffts for name in ("hio", "so2d", "so4d")] == [23, 43, 43]


def nearest_in_band(z, modulus, spread):
    return np.clip(abs(z), np.maximum(modulus - spread, 0), modulus + spread) * z / abs(z)


@pytest.mark.parametrize("sample", [Sample((21, 26)), Sample((9, 11, 11), "real")])
def test_the_other_fourier_sets(sample):
    z, known, unmasked = forward(sample.start), forward(sample.truth), {"mask": None}
    phase = np.where(sample.modulus > np.median(sample.modulus) + 1e-9, np.angle(known), np.nan)
    turn = np.exp(1j * np.nan_to_num(phase))
    sets = [
        ({"spread": 0.2}, nearest_in_band(z, sample.modulus, 0.2)),
        ({"spread": sample.modulus / 9}, nearest_in_band(z, sample.modulus, sample.modulus / 9)),
        ({"modulus": "at-most"}, np.minimum(abs(z), sample.modulus) * z / abs(z)),
        ({"phase": phase}, np.where(np.isnan(phase), sample.modulus * z / abs(z), known)),
        (
            {"phase": phase, "modulus": "free"},
            np.where(np.isnan(phase), z, np.maximum((z / turn).real, 0) * turn),
        ),
        (
            {"fourier_projection": lambda z, where: (z + known[where]) / 2, "modulus": "free"},
            (z + known) / 2,
        ),
    ]
    for keys, expected in sets:
        result = solved(sample, "er", 1, problem=sample.problem(**keys, **unmasked))
        assert field_distance(result.field, sample.on_support(backward(expected))) < 1e-10, keys


def with_a_known_amplitude(comm):
    def project(values, where):
        return abs(SAMPLE.truth[where]) * np.exp(1j * np.angle(values))

    return solved(SAMPLE, "raar", 150, comm.mpi, SAMPLE.problem(object_projection=project)).field


@pytest.mark.parametrize("ranks", [1, 3])
def test_a_set_of_the_users_own(ranks):
    assert field_distance(on_ranks(ranks, with_a_known_amplitude)[0], SAMPLE.truth) < 1e-6


@pytest.mark.parametrize(
    "keys, method, message",
    [
        ({"support": np.zeros((21, 26))}, "hio", "support is empty"),
        ({"support": np.ones((21, 25))}, "hio", "21 x 25, but must be 21 x 26"),
        ({"crop": [8, 8, 8]}, "hio", "3 numbers"),
        ({"centre": [3, 30]}, "hio", "outside the pattern"),
        ({"shrinkwrap": {"treshold": 0.1}}, "hio", "Did you mean 'threshold'"),
        ({"constraint": "nonnegative"}, "so2d", "Use hio"),
        ({"coherence": "partial"}, "ncg", "Use er or hio"),
        ({"coherence": "partial", "spread": 1}, "er", "Leave images.coherence out"),
        ({"binning": 2}, "er", "give images.bin"),
        ({"bin": 20, "support": None}, "er", "leaves 1 x 1"),
        ({"bin": [1, 2, 2]}, "er", "3 numbers"),
        ({"wavelength": "1 nm", "delta": 20}, "er", "optics.pixel is missing"),
        ({"spread": 1}, "newton", "Hessian"),
        ({"object_projection": lambda values, where: None}, "er", "Return the projected"),
    ],
)
def test_bad_input_is_refused(keys, method, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(SAMPLE.problem(**keys), method=method)


def test_the_family_serves_a_wavefront_with_one_image():
    from reference import disc_case

    case = disc_case((48, 48), waves=(1,))
    for method in ("er", "raar", "hio:300,er"):
        result = distpr.solve(case.problem(outside="free"), method=method)
        assert field_distance(result.field, case.field) < 0.01, method
    with pytest.raises(distpr.InputError, match="two constraint sets"):
        distpr.solve(disc_case().problem(), method="hio")
