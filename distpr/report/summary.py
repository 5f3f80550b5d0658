"""The closing summary of a solve, as plain text."""

import textwrap
from collections import Counter
from collections.abc import Iterator

import numpy as np

from distpr.errors import count
from distpr.fitting.verdict import EXACT
from distpr.optics.zernike import mode_name
from distpr.report.as_stored import plane_numbers
from distpr.report.beam import beam_facts
from distpr.report.matter import matter_facts
from distpr.report.quantities import candidates, unit_of
from distpr.results.result import Result
from distpr.solvers.stopping import StopReason

LARGEST_MODES = 6
"""The Zernike modes that a summary lists."""
WORST_PLANES = 3
"""The most planes that it names for their misfit."""
FAR_WORSE = 2
"""A plane is named if its chi-square is so many times the median's, which noise cannot cause."""


def labelled(label: str, text: str) -> str:
    """One entry of a summary: the text, wrapped in a column beside its label."""
    lines = textwrap.wrap(text, 85, break_long_words=False, break_on_hyphens=False)
    return f"{label:<11}" + f"\n{'':<11}".join(lines)


def summarize(result: Result) -> str:
    """What `distpr solve` prints at its end."""
    return "\n".join([*(labelled(*each) for each in facts(result)), *_largest_modes(result)])


def facts(result: Result) -> Iterator[tuple[str, str]]:
    """The entries of a result's summary, as pairs of a label and a text."""
    if result.read is not None:
        yield "Read", result.read
    yield from (("Note", note) for note in result.notes)
    earlier = result.arrays.get("history/approach", ())
    after = f" after {len(earlier)} toward the first guess" * bool(len(earlier))
    effort = f"{count(result.iterations, 'iteration')}{after}, {count(result.ffts, 'FFT')}"
    duration = f"{result.seconds:.3g} s on {count(result.ranks, 'rank')}"
    yield "Solver", f"{result.method}: {effort}, {duration}"
    # The rounds of a stage, which follow a comma, count together.
    if stages := Counter(each.stage.partition(",")[0] for each in candidates(result)):
        shares = ", ".join(f"{stage} {number}" for stage, number in stages.items())
        yield "Tried", f"{count(stages.total(), 'candidate')}: {shares}"
    yield "Stopped", f"because {StopReason(result.stop_reason).meaning}"
    yield "Error", _error(result)
    yield "Fit", f"{result.verdict}. {result.advice}"
    yield from _calibration(result)
    yield from beam_facts(result)
    yield from matter_facts(result)
    if result.truth_error is not None:
        yield "Truth", f"the field differs from it by {result.truth_error:.2g}"
    if result.oversampling is not None:
        measure = "volume" if len(result.shape) == 3 else "area"
        yield "Support", f"the pattern oversamples its {measure} {result.oversampling:.3g} times"
    if result.resolution is not None:
        yield "Resolution", f"the data supports periods down to {result.resolution:.3g} pixels"
    if result.rms is not None:
        quality = f"{_amount(result.rms, result)} RMS, Strehl ratio {result.strehl:.3f}"
        yield "Wavefront", f"{quality} (both without piston, tip and tilt)"


def with_sigma(value: float, sigma: float | None) -> str:
    """A value with its error bar, rounded to two digits of the latter."""
    if sigma is None or not 0 < sigma < np.inf:
        return f"{value:.4g}"
    places = int(np.clip(1 - np.floor(np.log10(sigma)), 0, 9))
    return f"{value:.{places}f} +- {sigma:.{places}f}"


def _calibration(result: Result) -> Iterator[tuple[str, str]]:
    """The entries on chi-square, and on what was fitted besides the field and its material."""
    arrays = result.arrays
    if "planes/chi_square" in arrays and (result.noise_error or 0) > EXACT:
        each = arrays["planes/chi_square"]
        low, high = np.nanmin(each), np.nanmax(each)
        by_image = f"; from {low:.3g} to {high:.3g} by image" if len(each) > 1 else ""
        yield "Chi-square", f"{result.chi_square:.3f} reduced{by_image}{_worst_planes(result)}"
    parts = [
        _fitted(name.removeprefix("fitted/"), float(value), arrays.get(f"{name}_sigma"))
        for name, value in arrays.items()
        if name.startswith("fitted/") and not name.endswith(("_sigma", "/delta_beta"))
    ]
    for name in ("flux", "background", "shift", "defocus"):
        if result.kind == "wavefront" and (values := arrays.get(f"planes/{name}")) is not None:
            differs_by_plane = np.nanmax(values) - np.nanmin(values) > 1e-9
            if differs_by_plane or name == "background":
                parts.append(f"{name} {_span(values)}")
    if parts:
        yield "Fitted", "; ".join(parts)


def _worst_planes(result: Result) -> str:
    """A clause that names the planes which fit far worse than most, as `images.planes` does."""
    each = result.arrays["planes/chi_square"]
    (odd,) = np.nonzero(each > FAR_WORSE * max(np.nanmedian(each), 1))
    if not odd.size:
        return ""
    stored = plane_numbers(result)
    worst = [str(stored[plane]) for plane in sorted(odd, key=lambda n: -each[n])[:WORST_PLANES]]
    return f", worst in the stack's plane{'s' * (len(worst) > 1)} {', '.join(worst)}"


def _fitted(name: str, value: float, sigma: np.ndarray | None) -> str:
    """A fitted number with its name, its error bar and its unit."""
    number = with_sigma(value, None if sigma is None else float(sigma))
    return f"{name} {number} {unit_of(name)}".rstrip()


def _span(values: np.ndarray) -> str:
    low, high = f"{np.nanmin(values):.4g}", f"{np.nanmax(values):.4g}"
    return low if low == high else f"{low} to {high}"


def _error(result: Result) -> str:
    text = f"{result.error:.3g}"
    if result.noise_error is not None and result.noise_error > EXACT:
        text += f"; noise alone would leave {result.noise_error:.3g}"
    return text


def _amount(radians: float, result: Result, form: str = "") -> str:
    """A phase in radians and, where the wavelength is known, in nanometres."""
    if result.wavelength is None:
        return f"{radians:{form}.3f} rad"
    nanometres = radians / (2 * np.pi) * result.wavelength * 1e9
    return f"{radians:{form}.3f} rad ({nanometres:{form[:1]}.1f} nm)"


def _largest_modes(result: Result) -> list[str]:
    """A line for each of the largest Zernike modes from defocus on."""
    if (zernike := result.zernike) is None:
        return []
    modes = sorted(4 + np.argsort(-abs(zernike[3:]))[:LARGEST_MODES])
    rows = [f"Z{j:<3}{mode_name(j):<32}{_amount(zernike[j - 1], result, '+')}" for j in modes]
    if (sigmas := result.arrays.get("zernike_sigma")) is not None:
        rows = [f"{row} +- {sigmas[j - 1]:.2g} rad" for row, j in zip(rows, modes, strict=True)]
    return [f"{'' if number else 'Zernike':<11}{row}" for number, row in enumerate(rows)]
