"""An objective's value and gradient as plain arrays."""

import numpy as np


def evaluate(task, x):
    gradient = task.space.new()
    return task.objective.evaluate(np.ascontiguousarray(x), gradient), gradient
