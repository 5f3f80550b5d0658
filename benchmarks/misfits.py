"""Time one evaluation with each misfit, beside `amplitude`.

    python benchmarks/misfits.py [SIZE...]

Three images, a pupil half as wide as the grid, double precision, one rank.
"""

import sys
import tempfile
from functools import partial

import harness

import distpr
from distpr.misfits import MISFITS
from distpr.parallel.communicator import Communicator

NOISES = {"no noise stated": {}, "gain and read noise": {"images.read_noise": 0.1}}


def ratios(size: int) -> dict[tuple[str, str], float]:
    comm, tasks = Communicator(), {}
    with tempfile.TemporaryDirectory() as folder:
        path = distpr.simulate("seven-segment", folder, size=size)
        for noise, changes in NOISES.items():
            solver = harness.solver_for(distpr.load(path, changes), comm, seed=0)
            vectors = solver.begin().state.x, solver.task.space.new()
            for misfit in MISFITS:
                task = solver.model.task(solver.settings.changed(misfit=misfit))
                tasks[misfit, noise] = partial(task.objective.evaluate, *vectors)
    times = harness.best_times(comm, tasks, 5 if size > 1024 else 40)
    return {
        (misfit, noise): times[misfit, noise] / times["amplitude", noise] for misfit, noise in times
    }


def main(sizes: list[int]) -> None:
    found = {size: ratios(size) for size in sizes}
    columns = [(size, noise) for noise in NOISES for size in sizes]
    harness.print_table(
        ["time / `amplitude`", *(f"{size}², {noise}" for size, noise in columns)],
        [
            [f"`{misfit}`", *(f"{found[size][misfit, noise]:.2f}" for size, noise in columns)]
            for misfit in list(MISFITS)[1:]
        ],
    )
    slowest = max(max(each.values()) for each in found.values())
    harness.print_target("slowest misfit / amplitude", slowest, 1.3, at_least=False)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [512, 2048])
