"""Problems small enough for dense linear algebra."""

from types import SimpleNamespace

import numpy as np
from reference import disc_case, solver_for

from distpr.solvers.interfaces import Evaluation

CASE = disc_case((33, 40))


def dense_bfgs(pairs):
    s, y = pairs[-1]
    matrix = (y @ y) / (s @ y) * np.eye(s.size)
    for s, y in pairs:
        matrix += np.outer(y, y) / (y @ s) - np.outer(matrix @ s, matrix @ s) / (s @ matrix @ s)
    return matrix


def toy_task(function):
    def evaluate(x, gradient):
        value, gradient[:] = function(x)
        return Evaluation(value, value, 1.0)

    return SimpleNamespace(
        space=solver_for(CASE.problem()).model.space, objective=SimpleNamespace(evaluate=evaluate)
    )
