"""Stacks with channels and planes, for the tests of axes and of order."""

import numpy as np

RANDOM = np.random.default_rng(0)
HYPER = RANDOM.integers(0, 60000, (2, 5, 3, 20, 24)).astype(np.uint16)
"""[time, z, channel, y, x]"""
STACK = HYPER[0, :, 0]
