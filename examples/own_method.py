"""Add a published method and a robust misfit, and compare them with distpr's own in one study.

mpiexec -n 2 python examples/own_method.py
distpr trials problem.toml --plugin examples/own_method.py --starts 8 --method bb --method lbfgs
"""

import tempfile
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

import distpr


@dataclass
class SecantPoint(distpr.State):
    gradient: np.ndarray
    length: float


@dataclass(frozen=True)
class BarzilaiBorwein(distpr.Method):
    """Gradient steps whose length comes from the last step: IMA J. Numer. Anal. 8, 141 (1988)."""

    longest: float = 50.0
    wanders = True  # The misfit may rise for a while, which is no stall.

    def start(self, task, x):
        gradient = task.space.new()
        value, error, curvature = task.objective.evaluate(x, gradient)
        return SecantPoint(x, value, error, gradient, length=1 / curvature)

    def step(self, task, state):
        space, old, new = task.space, state.gradient, task.space.new()
        space.combine(state.x, (1, state.x), (-state.length, old))
        state.value, state.error, curvature = task.objective.evaluate(state.x, new)
        old_old, old_new = space.inner((old, old), (old, new))
        secant = (
            state.length * old_old / (old_old - old_new) if old_old > old_new else 1 / curvature
        )
        state.gradient, state.length = new, min(secant, self.longest / curvature)
        space.release(old)


def pseudo_huber(model, measured):
    """Quadratic up to a residual of about 1, the mean amplitude, and linear beyond."""
    root = np.sqrt(1 + (model - measured) ** 2)
    return 2 * (root - 1), 2 * (model - measured) / root


distpr.register_method("bb", BarzilaiBorwein)
distpr.register_misfit("huber", pseudo_huber)

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:  # Each rank makes its own copy of the scene.
        problem = distpr.simulate("seven-segment", folder, size=64, comm=MPI.COMM_SELF)
        methods = ["lbfgs", "steepest", "bb", "bb[longest=5]", "bb[misfit=huber]"]
        study = distpr.trials(distpr.load(problem), 6, method=methods, tolerance=1e-4)
    if distpr.is_root():
        print(distpr.table(study))
