"""Saying in words whether a fit is good."""

from collections.abc import Mapping

from distpr.solvers.stopping import StopReason

GRADES = GOOD, FAIR, POOR = "good", "fair", "poor"

EXACT = 2e-3
"""An error that is good whatever the noise."""
GOOD_RATIO, FAIR_RATIO = 1.15, 2.0
"""Of the error to what noise alone would leave."""
GOOD_ERROR, FAIR_ERROR = 0.01, 0.1
"""Where the noise is unknown."""
BRIGHT_SHARES = 0.12, 0.24
"""The most that the error on bright pixels may exceed their noise, for a good and a fair fit."""
MOST_JUMPS = 0.002
"""The fraction of neighbouring pixels that may lie over half a wave apart."""
LEAST_REDUNDANCY = 1.5
"""Measured pixels for each unknown."""
MOST_CHI_SQUARE = 1.5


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
    if verdict == GOOD and error > EXACT and numbers.get("chi_square", 1) > MOST_CHI_SQUARE:
        doubts.append(
            "But chi-square shows structure in the residual, so error bars are too small."
        )
    return FAIR if doubts and verdict == GOOD else verdict, " ".join([advice, *doubts])


def _grade(error: float, noise_error: float | None) -> tuple[str, str]:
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
    """In a mostly dark frame, the noise of the dark pixels can hide a misfit of the bright ones."""
    excess = max(0, numbers.get("bright_error", 0) ** 2 - numbers.get("bright_noise_error", 0) ** 2)
    verdict = GRADES[sum(excess > share**2 for share in BRIGHT_SHARES)]
    return verdict, f"The model misses the bright pixels by {excess**0.5:.0%}, beyond their noise."


def _doubts(numbers: Mapping[str, float]) -> list[str]:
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
