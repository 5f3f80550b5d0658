"""A small stack to store in files."""

import numpy as np

STACK = np.random.default_rng(0).integers(0, 60000, (5, 12, 17)).astype(np.uint16)
