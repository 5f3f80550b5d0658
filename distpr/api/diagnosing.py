"""`distpr.hessian_eigenvalues`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from distpr.errors import InputError
from distpr.fitting.fit import ImageFit
from distpr.parallel.failure import job
from distpr.parallel.threads import one_library_thread
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver
from distpr.schema.problem import Problem

if TYPE_CHECKING:
    from mpi4py import MPI


def hessian_eigenvalues(
    problem: Problem, *, comm: MPI.Intracomm | None = None, **settings: Any
) -> list[np.ndarray]:
    """For each plane, the sorted eigenvalues of its misfit's Hessian at the field `start`.

    The arguments are those of `solve`. docs/choosing.md says how to read the values.
    """
    with job(comm) as ranks, one_library_thread():
        chosen = settings_for(problem, settings | {"method": "newton", "discrepancy": "off"})
        solver = Solver.set_up(problem, chosen, ranks)
        if not isinstance(solver.model, ImageFit) or problem.binning > 1:
            raise InputError(
                "The eigenvalues have a closed form only for coherent light and unbinned pixels. "
                "Leave out the keys that model anything else."
            )
        return solver.model.eigenvalues(solver.begin().state.x, chosen)
