"""The pipeline's transform as a whole array."""

import numpy as np

from distpr.parallel.slabs import as_slice
from distpr.precision import DOUBLE
from distpr.transform.backends import choose_backend
from distpr.transform.lines import Axis
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner


def transform(pipeline, field, phasor):
    columns = np.zeros((len(pipeline.columns.mine), pipeline.y.outputs), complex)

    def keep(block, start, stop):
        columns[start:stop] = block[: stop - start, : pipeline.y.outputs]

    pipeline.send(field, phasor)
    pipeline.look(keep)
    return np.concatenate(pipeline.comm.gather_all(columns)).T


def whole_grid(comm, field, backend="auto"):
    planner = Planner(comm, choose_backend(comm, backend), DOUBLE)
    pipeline = Pipeline(*(Axis(n, n, n) for n in field.shape), planner)
    mine = field[as_slice(pipeline.rows.mine)]
    return transform(pipeline, mine, pipeline.phasor(lambda rows: np.ones(1)))
