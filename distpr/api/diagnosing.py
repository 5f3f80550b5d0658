"""`distpr.hessian_eigenvalues`: the curvature of the misfit at a field."""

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
from distpr.schema.request import require_one_job

if TYPE_CHECKING:
    from mpi4py import MPI


def hessian_eigenvalues(
    problem: Problem, *, comm: MPI.Intracomm | None = None, **settings: Any
) -> list[np.ndarray]:
    """Compute the eigenvalues of each plane's misfit's Hessian, at the field `start`.

    The manual's page on choosing a method says how to read them. Under MPI, every rank of `comm`
    makes the same call.

    Args:
        problem: a problem with coherent light and unbinned pixels.
        comm: an mpi4py communicator; by default, all the ranks that were launched.
        **settings: keys of `[solver]`, above all `start` and `misfit`.

    Returns:
        For each plane, a 1-D array in rising order, with two eigenvalues for each measured pixel. A
        large image is thinned evenly first.

    Raises:
        InputError: if the problem's eigenvalues have no closed form.
    """
    with job(comm) as ranks, one_library_thread():
        chosen = settings_for(problem, settings | {"method": "newton", "discrepancy": "off"})
        require_one_job(ranks, problem, chosen)
        solver = Solver.set_up(problem, chosen, ranks)
        if not isinstance(solver.model, ImageFit) or problem.binning > 1:
            raise InputError(
                "The eigenvalues have a closed form only for coherent light and unbinned pixels. "
                "Leave out the keys that model anything else."
            )
        return solver.model.eigenvalues(solver.begin().state.x, chosen)
