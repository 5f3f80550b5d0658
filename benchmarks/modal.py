"""Time a fit of 36 Zernike modes to two 128 x 128 images, beside solvephase's routes.

    python benchmarks/modal.py

Noiseless images of 0.5 rad RMS, from a flat start to a phase error of 1e-3 rad, on one core and in
single precision. Each route gets the fewest iterations that reach it.
Setting up is not timed, for either.
"""

from collections.abc import Callable
from functools import partial

import baselines
import harness
import numpy as np

import distpr
from distpr.optics.zernike import zernike
from distpr.parallel.communicator import Communicator
from distpr.solvers.stopping import StopRules

SIZE, GOAL = 128, 1e-3
Route = Callable[[int], Callable[[], np.ndarray]]
"""Runs so many iterations, and returns a function that gives the phase on the whole grid."""


def scene() -> baselines.Arrays:
    y, x = np.meshgrid(*[(np.arange(SIZE) - SIZE // 2 + 0.5) / (SIZE / 4)] * 2, indexing="ij")
    aperture, amounts = np.hypot(y, x) <= 1, np.random.default_rng(0).standard_normal(36)
    phase = (
        sum(c / np.sqrt(j) * zernike(j, y, x) for j, c in enumerate(amounts, start=2)) * aperture
    )
    phase *= 0.5 / phase[aperture].std()
    diversity = np.array([2 * np.pi * waves * (x * x + y * y) for waves in (-1, 1)])
    field = np.fft.ifftshift(aperture * np.exp(1j * (phase + diversity)), axes=(1, 2))
    images = abs(np.fft.fftshift(np.fft.fft2(field, norm="ortho"), axes=(1, 2))) ** 2
    return baselines.Arrays(images, aperture * 1.0, diversity, phase)


def ours(arrays: baselines.Arrays, method: str) -> Route:
    keys = {"aperture": arrays.aperture, "diversity": arrays.diversity, "basis": "zernike:37"}
    solver = harness.solver_for(
        distpr.Wavefront(arrays.images, **keys), Communicator(), method=method, precision="single"
    )

    def route(iterations: int) -> Callable[[], np.ndarray]:
        solver.rules = StopRules(iterations, 0)
        reason = solver.finish(run := solver.begin())
        return lambda: whole(solver.result(run, reason))

    return route


def whole(result: distpr.Result) -> np.ndarray:
    return np.pad(result.phase, ((result.rows.start, SIZE - result.rows.stop), (0, 0)))


def theirs(arrays: baselines.Arrays, method: str) -> Route:
    import solvephase

    problem, model = (
        baselines.solvephase_problem(arrays, "single", 36),
        baselines.solvephase_model(arrays, "single")[0],
    )

    def route(iterations: int) -> Callable[[], np.ndarray]:
        if method == "gerchberg-saxton":
            options = {"momentum": 0.5, "tol": 0, "basis": problem.basis, "iterations": iterations}
            result = solvephase.gerchberg_saxton(model, arrays.images, **options)
        else:
            result = solvephase.solve(problem, method=method, max_iter=iterations)
        return lambda: np.pad(np.asarray(result.opd) * 2e6 * np.pi, SIZE // 4)

    return route


def measure() -> None:
    arrays, rows = scene(), {}
    routes = {
        f"distpr, {each}": ours(arrays, each) for each in ("auto", "gauss-newton", "lbfgs-wolfe")
    }
    routes |= {f"solvephase, {m}": theirs(arrays, m) for m in ("lm", "lbfgs", "gerchberg-saxton")}
    for name, route in routes.items():
        misses = (np.std((route(n)() - arrays.phase)[arrays.aperture > 0]) for n in range(1, 80))
        if needed := next((n for n, miss in enumerate(misses, start=1) if miss < GOAL), None):
            rows[name] = (
                needed,
                harness.best_times(Communicator(), {"": partial(route, needed)}, 8)[""],
            )
    harness.answer(Communicator(), rows)


def main() -> None:
    rows = harness.worker(1)
    cells = [[name, needed, f"{1e3 * seconds:.1f}"] for name, (needed, seconds) in rows.items()]
    harness.print_table(["route", "iterations", "milliseconds"], cells)
    best = [
        min(t for k, (_, t) in rows.items() if k.startswith(n)) for n in ("solvephase", "distpr")
    ]
    harness.print_target("solvephase / distpr", best[0] / best[1], 3)


if __name__ == "__main__":
    main() if harness.worker_arguments() is None else measure()
