"""Whether the beam is uneven behind an object that shades much of it.

The hologram's shadows then hide the beam. But at the object they are sharp and small, and between
them the wave is the beam's own.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from distpr.contest.dealing import side_by_side
from distpr.contest.record import Tried
from distpr.holography.annealing import ROUNDS, PriorChoice, anneal, clear_beam
from distpr.holography.geometry import Setup
from distpr.holography.illumination import OUTLIER, beam_profile, polynomials
from distpr.holography.trials import CLEARLY, PADDING, left_out_miss, rows_of
from distpr.holography.window import Window
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner

SIDE = 128
"""The most pixels across the overview on which the beam is sought."""
DEGREES = 0, 4, 8
"""Of the polynomials that are tried for the light's logarithm. The first is an even beam."""
PASSES = 3
"""How often the object and the beam are fitted in turn."""
SPARSE_OBJECT = PriorChoice(is_sparse=True, is_piecewise_flat=True)


def try_uneven_beams(setup: Setup, planner: Planner) -> tuple[Stack | None, list[Tried]]:
    """Return the flat field with which a sparse object predicts best, and the rows. Collective.

    It is None for an even beam. A higher degree must predict clearly better than a lower one.
    """
    overview = Window.overview(setup, planner, SIDE)
    tasks = [partial(_trial, overview, degree) for degree in DEGREES]
    outcomes: list[tuple[float, np.ndarray]] = side_by_side(planner.comm, "trying beams", tasks)
    scores = [float(score) for score, _ in outcomes]
    best = 0
    for number, score in enumerate(scores):
        best = number if CLEARLY * score < scores[best] else best
    names = [f"a beam of degree {degree}" if degree else "an even beam" for degree in DEGREES]
    rows = rows_of("beams", dict(zip(names, scores, strict=True)))
    return beam_profile(outcomes[best][1], setup.detector.shape) if best else None, rows


def _trial(overview: Window, degree: int) -> tuple[float, np.ndarray]:
    """Fit a beam on this rank. Returns its score and its Legendre coefficients `[y, x]`."""
    height, width = overview.images.shape[1:]
    coefficients, beam = np.zeros((degree + 1, degree + 1)), np.ones((height, width))
    for _ in range(PASSES if degree else 0):
        planes = replace(overview, images=overview.images / beam).load_alone(PADDING)
        found = anneal(planes, clear_beam(planes, SPARSE_OBJECT), ROUNDS)
        light = abs(planes.spectrum.field(planes.pipeline, found.x)) ** 2
        light = light[:: overview.binning, :: overview.binning] * beam
        coefficients = _through_the_clear_parts(np.log(light + 1e-12), degree)
        beam = beam_profile(coefficients, (height, width)).read(0, range(height))
    return left_out_miss(overview, SPARSE_OBJECT, PADDING, beam), coefficients


def _through_the_clear_parts(logs: np.ndarray, degree: int) -> np.ndarray:
    """Return the coefficients `[y, x]` of the variation that most of a map follows."""
    y, x = (polynomials(np.arange(length), length, degree) for length in logs.shape)
    terms = np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) <= degree
    design, values = np.kron(y, x)[:, terms.ravel()], logs.ravel()
    misses = values - np.median(values)
    for _ in range(5):  # Cauchy's weights, under which an object's samples hardly count.
        scale = OUTLIER * np.median(abs(misses)) + 1e-12
        weighted = design.T / (1 + (misses / scale) ** 2)
        solution = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=None)[0]
        misses = values - design @ solution
    coefficients = np.zeros(terms.shape)
    coefficients[terms] = solution
    coefficients[0, 0] = 0
    return coefficients
