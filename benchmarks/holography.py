"""Time one iteration on two holograms, with each operator and in plain NumPy.

    python benchmarks/holography.py [SIZE]

Gerchberg-Saxton and Douglas-Rachford, on one rank in double precision.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import h5py
import harness
import numpy as np

import distpr
from distpr.parallel.communicator import Communicator

OPERATORS = {"hard projection": "amplitude", "Gaussian": "intensity", "Poisson": "poisson"}


def plain_numpy(images: np.ndarray) -> dict[str, partial]:
    """The wave is kept in the first plane, whose projection then needs no transform."""
    first, second = np.sqrt(abs(images))
    frequencies = np.fft.fftfreq(len(first))
    transfer = np.exp(-700j * (frequencies[:, None] ** 2 + frequencies**2))

    def near(x: np.ndarray) -> np.ndarray:
        return first * x / np.maximum(abs(x), 1e-8)

    def far(x: np.ndarray) -> np.ndarray:
        z = np.fft.ifft2(np.fft.fft2(x) * transfer)
        return np.fft.ifft2(np.fft.fft2(second * z / np.maximum(abs(z), 1e-8)) * transfer.conj())

    def douglas_rachford(x: np.ndarray) -> np.ndarray:
        y = near(x)
        return x + far(2 * y - x) - y

    steps = {"sequential": lambda x: far(near(x)), "dr": douglas_rachford}
    return {method: partial(step, first + 0j) for method, step in steps.items()}


def main(size: int) -> None:
    comm, tasks = Communicator(), {}
    with tempfile.TemporaryDirectory() as folder:
        path = distpr.simulate("bar-chart", folder, size=size, noise="poisson", snr=10)
        with h5py.File(Path(folder) / "images.h5") as file:
            baselines = plain_numpy(file["images"][()])
        for recipe, baseline in baselines.items():
            tasks[recipe, "plain NumPy"] = baseline
            for name, misfit in OPERATORS.items():
                solver = harness.solver_for(distpr.load(path), comm, method=recipe, misfit=misfit)
                method, task = solver.stages[0].method, solver.task
                state = method.start(task, solver.begin().state.x)
                tasks[recipe, name] = partial(method.step, task, state)
    times, names = harness.best_times(comm, tasks, 10), [*OPERATORS, "plain NumPy"]
    rows = [[each, *(f"{1e3 * times[each, name]:.1f}" for name in names)] for each in baselines]
    harness.print_table(["milliseconds", *names], rows)
    for recipe in baselines:
        hard, gaussian, poisson, numpy = (times[recipe, name] for name in names)
        slower = max(gaussian, poisson)
        harness.print_target(f"{recipe}: operator / projection", slower / hard, 1.5, at_least=False)
        harness.print_target(f"{recipe}: NumPy / projection", numpy / hard, 3)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 1024)
