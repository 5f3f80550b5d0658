"""Saying in words whether a fit is good."""

from collections.abc import Mapping

from distpr.solvers.stopping import StopReason

GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"

EXACT = 2e-3
"""A relative amplitude residual that is good whatever the noise."""
GOOD_RATIO = 1.15
"""The most that a good fit's error may be, as a multiple of what noise alone would leave."""
FAIR_RATIO = 2.0
"""That multiple for a fair fit."""
GOOD_ERROR = 0.01
"""The largest error of a good fit, where the noise is unknown."""
FAIR_ERROR = 0.1
"""The largest error of a fair fit, where the noise is unknown."""
GOOD_BRIGHT_ERROR = 0.12
"""The most that a good fit's error on bright pixels may exceed their noise, in quadrature."""
FAIR_BRIGHT_ERROR = 0.24
"""That excess for a fair fit."""
MOST_JUMPS = 0.002
"""The fraction of neighbouring pixels that may lie over half a wave apart."""
LEAST_REDUNDANCY = 1.5
"""The measured pixels for each unknown under which a good fit says little."""
MOST_CHI_SQUARE = 1.5
"""The reduced chi-square above which the residual is more than noise, which alone gives 1."""


def judge(error: float, reason: StopReason, numbers: Mapping[str, float]) -> tuple[str, str]:
    """A grade, and a few sentences on why and on what to do. `numbers` are those of a result."""
    verdict, advice = max(
        _grade(error, numbers.get("noise_error")),
        _grade_bright_pixels(numbers),
        key=lambda graded: GRADES.index(graded[0]),
    )
    if verdict != GOOD and reason is StopReason.ITERATIONS:
        advice += " It was still improving: allow more iterations."
    elif verdict != GOOD:
        advice += (
            " Either the solver is trapped (try a few values of --seed), or the model lacks "
            "something (check the optics, the aperture and the background)."
        )
    doubts = _doubts(numbers)
    has_structure = error > EXACT and numbers.get("chi_square", 1) > MOST_CHI_SQUARE
    if verdict == GOOD and has_structure:
        doubts.append(
            "But chi-square shows structure in the residual, so error bars are too small."
        )
    if doubts and verdict == GOOD:
        verdict = FAIR
    return verdict, " ".join([advice, *doubts])


def _grade(error: float, noise_error: float | None) -> tuple[str, str]:
    """Return a grade and its reason, from the error over all pixels."""
    if error <= EXACT:
        return GOOD, "The model reproduces the images."
    if noise_error is None:
        verdict = GOOD if error <= GOOD_ERROR else FAIR if error <= FAIR_ERROR else POOR
        return verdict, (
            f"The model misses the images' amplitudes by {error:.1%}. Give images.gain and "
            "images.read_noise to have this compared with the noise."
        )
    if error <= GOOD_RATIO * noise_error:
        return GOOD, "The error is about what the noise explains."
    verdict = FAIR if error <= max(FAIR_RATIO * noise_error, 2 * GOOD_ERROR) else POOR
    if noise_error < EXACT:
        return verdict, f"The model misses the images by {error:.1%}, and they show no noise."
    return verdict, f"The error is {error / noise_error:.1f} times what the noise explains."


def _grade_bright_pixels(numbers: Mapping[str, float]) -> tuple[str, str]:
    """Return a grade and its reason, from the error over the bright pixels.

    In a mostly dark frame, the noise of the dark pixels can hide a misfit of the bright ones.
    """
    excess = max(0, numbers.get("bright_error", 0) ** 2 - numbers.get("bright_noise_error", 0) ** 2)
    if excess > FAIR_BRIGHT_ERROR**2:
        verdict = POOR
    elif excess > GOOD_BRIGHT_ERROR**2:
        verdict = FAIR
    else:
        verdict = GOOD
    return verdict, f"The model misses the bright pixels by {excess**0.5:.0%}, beyond their noise."


def _doubts(numbers: Mapping[str, float]) -> list[str]:
    """Return the reasons to distrust an answer even if it fits."""
    doubts = []
    if (redundancy := numbers.get("redundancy", LEAST_REDUNDANCY)) < LEAST_REDUNDANCY:
        doubts.append(
            f"With only {redundancy:.2g} measured pixels for each unknown, many fields fit as well."
        )
    if (jumps := numbers.get("phase_jumps", 0)) > MOST_JUMPS:
        doubts.append(
            f"The phase jumps by over half a wave at {jumps:.1%} of its pixels, so distrust the "
            "unwrapped map and the Zernike table."
        )
    return doubts
