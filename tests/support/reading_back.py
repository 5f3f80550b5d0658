"""Reading a whole stack through distpr."""

import numpy as np

import distpr


def read(name):
    stack = distpr.open_array(name)
    parts = range(0, 3), range(3, stack.frame[0])
    return np.array([np.vstack([stack.read(n, rows) for rows in parts]) for n in range(len(stack))])
