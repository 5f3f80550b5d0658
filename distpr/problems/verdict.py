"""Saying in words whether a fit is good."""

from distpr.solvers.stopping import StopReason

EXACT = 2e-3
"""An error that is good whatever the noise."""
GOOD_RATIO, FAIR_RATIO = 1.15, 2.0
"""Of the error to what noise alone would leave."""
GOOD_ERROR, FAIR_ERROR = 0.01, 0.1
"""Where the noise is unknown."""
MOST_JUMPS = 0.002
"""The fraction of neighbouring pixels that may lie over half a wave apart."""


def judge(
    error: float, reason: StopReason, noise_error: float | None, phase_jumps: float | None
) -> tuple[str, str]:
    """ "good", "fair" or "poor", and a sentence or two on why and on what to do."""
    verdict, advice = _grade(error, noise_error)
    if verdict != "good" and reason is StopReason.ITERATIONS:
        advice += " It was still improving: allow more iterations."
    elif verdict != "good":
        advice += (
            " Either the solver is trapped (try --start random with a few seeds), or the model "
            "lacks something (check the optics, the aperture and the background)."
        )
    if error > EXACT and (phase_jumps or 0) > MOST_JUMPS:
        verdict = "fair" if verdict == "good" else verdict
        advice += (
            f" The phase jumps by over half a wave at {phase_jumps:.1%} of its pixels, so distrust "
            "the unwrapped map and the Zernike table."
        )
    return verdict, advice


def _grade(error: float, noise_error: float | None) -> tuple[str, str]:
    if error <= EXACT:
        return "good", "The model reproduces the images."
    if noise_error is None:
        verdict = "good" if error <= GOOD_ERROR else "fair" if error <= FAIR_ERROR else "poor"
        return verdict, (
            f"The model misses the images' amplitudes by {error:.1%}. Give images.gain and "
            "images.read_noise to have this compared with the noise."
        )
    if error <= GOOD_RATIO * noise_error:
        return "good", "The model matches the images to within their noise."
    verdict = "fair" if error <= max(FAIR_RATIO * noise_error, 2 * GOOD_ERROR) else "poor"
    if noise_error < EXACT:
        return verdict, f"The model misses the images by {error:.1%}, and they show no noise."
    return verdict, f"The error is {error / noise_error:.1f} times what the noise explains."
