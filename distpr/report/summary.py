"""The closing summary of a solve, as plain text."""

import textwrap

import numpy as np

from distpr.errors import count
from distpr.files.results import Result
from distpr.optics.zernike import mode_name
from distpr.solvers.stopping import StopReason

LARGEST_MODES = 6


def labelled(label: str, text: str) -> str:
    lines = textwrap.wrap(text, 85, break_long_words=False, break_on_hyphens=False)
    return f"{label:<11}" + f"\n{'':<11}".join(lines)


def summarize(result: Result) -> str:
    effort = (
        f"{result.method}: {count(result.iterations, 'iteration')}, {count(result.ffts, 'FFT')}, "
        f"{result.seconds:.3g} s on {count(result.ranks, 'rank')}"
    )
    lines = [labelled("Note", note) for note in result.notes]
    lines += [
        labelled("Solver", effort),
        labelled("Stopped", f"because {StopReason(result.stop_reason).meaning}"),
        labelled("Error", _error(result)),
        labelled("Fit", f"{result.verdict}. {result.advice}"),
    ]
    if result.truth_error is not None:
        lines.append(labelled("Truth", f"the field differs from it by {result.truth_error:.2g}"))
    if result.oversampling is not None:
        lines.append(
            labelled("Support", f"the pattern oversamples it {result.oversampling:.3g} times")
        )
    if result.rms is not None:
        quality = f"{_amount(result.rms, result)} RMS, Strehl ratio {result.strehl:.3f}"
        lines.append(labelled("Wavefront", f"{quality} (both without piston, tip and tilt)"))
    return "\n".join([*lines, *_largest_modes(result)])


def _error(result: Result) -> str:
    text = f"{result.error:.3g}"
    if result.noise_error is not None and result.noise_error > 2e-3:
        text += f"; noise alone would leave {result.noise_error:.3g}"
    return text


def _amount(radians: float, result: Result, form: str = "") -> str:
    if result.wavelength is None:
        return f"{radians:{form}.3f} rad"
    nanometres = radians / (2 * np.pi) * result.wavelength * 1e9
    return f"{radians:{form}.3f} rad ({nanometres:{form[:1]}.1f} nm)"


def _largest_modes(result: Result) -> list[str]:
    if (zernike := result.zernike) is None:
        return []
    modes = sorted(4 + np.argsort(-abs(zernike[3:]))[:LARGEST_MODES])
    rows = [f"Z{j:<3}{mode_name(j):<32}{_amount(zernike[j - 1], result, '+')}" for j in modes]
    return [f"{'' if number else 'Zernike':<11}{row}" for number, row in enumerate(rows)]
