"""What a result tells of the contest: a row for each candidate."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Tried(NamedTuple):
    """One candidate's row.

    Attributes:
        score: lower is better. It compares with those of the same `stage`.
        distance: from the answer, in the kind's own measure; NaN where there is none.
        stage: the step of `auto` at which it was last scored, such as "search" or "refit".
    """

    name: str
    score: float
    distance: float
    stage: str


def candidate_tables(rows: Sequence[Tried]) -> dict[str, np.ndarray]:
    """Return the rows as a result's `candidates/`."""
    if not rows:
        return {}
    names, scores, distances, stages = zip(*rows, strict=True)
    return {
        "candidates/name": np.array(names, bytes),
        "candidates/score": np.array(scores, float),
        "candidates/distance": np.array(distances, float),
        "candidates/stage": np.array(stages, bytes),
    }
