"""How far an answer lies from a reference, or from another answer.

It imports no other benchmark, so that a test can load it with `runpy.run_path`.
"""

import json
import tomllib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import tifffile
from astropy.io import fits

import distpr
from distpr.optics.zernike import zernike

Array = np.ndarray
Score = tuple[str, bool]  # the distance in words, and whether it is near enough
LOW = slice(4, 22)  # Z5 to Z22
TWIN = np.concatenate([np.full(order + 1, (-1) ** (order + 1)) for order in range(9)])[:37]
"""The signs of Z1 to Z37 in the twin, which has the same focused image."""
BEAD_MODES, BEAD_TOLERANCE, TELESCOPE_TOLERANCE = (6, 8, 11, 22), 0.05, 0.3
"""Those that other backgrounds and bases leave alone, within radians; and nanometres RMS."""
POKE_CORRELATION = 0.9


def annulus(obscuration: float = 0.0) -> Array:
    """Evenly spread points `x + iy` of an open pupil of unit radius."""
    axis = np.linspace(-1, 1, 201)
    points = axis + 1j * axis[:, None]
    return points[(abs(points) <= 1) & (abs(points) >= obscuration)]


def open_points(aperture: Array) -> Array:
    """The points `x + iy` at which a map of `pupil.aperture` passes light."""
    (y, x), width = np.nonzero(aperture), len(aperture)
    return (x - width // 2 + 1j * (y - width // 2)) / (width / 2)


def modes(points: Array) -> Array:
    """Z1 to Z37 at these points, [point, mode]."""
    return np.stack([zernike(j, points.imag, points.real) for j in range(1, 38)], axis=1)


def to_orthonormal(points: Array) -> Array:
    """The matrix that takes Z1 to Z37 to the same modes made orthonormal, in order, on a pupil.

    The root sum square of any of these is an RMS over that pupil. On an annulus they are the
    annular modes.
    """
    triangle = np.linalg.qr(modes(points) / np.sqrt(len(points)), mode="r")
    return triangle * np.sign(np.diag(triangle))[:, None]


def stated_error(result: distpr.Result, chosen: slice = LOW) -> float:
    """The RMS error that a result states, or else the root sum square of the chosen error bars."""
    if "uncertainty" in result.arrays:
        return float(np.squeeze(result.arrays["uncertainty"]))
    return float(np.linalg.norm(result.arrays["zernike_sigma"][chosen]))


def is_one_focused_image(optics: dict) -> bool:
    """Whether these keys of `[optics]` leave the twin open."""
    planes = optics.get("defocus")
    return isinstance(planes, list) and [float(each.split()[0]) for each in planes] == [0]


def score_modes(result: distpr.Result, folder: Path) -> Score:
    """By `reference.json`, whose modes are the circle's or annular."""
    reference = json.loads((folder / "reference.json").read_text())
    keys = tomllib.loads((folder / "problem.toml").read_text())
    guises = [result.zernike] + [TWIN * result.zernike] * is_one_focused_image(keys["optics"])
    if wanted := reference.get("annular_zernike_rad"):
        matrix = to_orthonormal(
            annulus(reference.get("obscuration") or keys["pupil"]["obscuration"])
        )
        guises = [matrix @ each for each in guises]
    else:
        wanted = reference.get("zernike_rad")
        wanted = wanted or {j: reference["zernike"][j - 1] for j in BEAD_MODES}
    numbers, values = np.array([*map(int, wanted)]), np.array([*wanted.values()])
    gaps = min((abs(each[numbers - 1] - values) for each in guises), key=np.linalg.norm)
    if tolerance := reference.get("tolerance_rss_rad"):
        gap, where = np.linalg.norm(gaps), f"Z{numbers.min()} to Z{numbers.max()}"
    else:
        tolerance = reference.get("tolerance_rad", BEAD_TOLERANCE)
        gap, where = gaps.max(), f"Z{numbers[gaps.argmax()]}"
    text = f"{gap:.3f} rad in {where}, of {tolerance} allowed"
    return text, bool(gap <= tolerance) and result.verdict != "poor"


def score_telescope(result: distpr.Result, folder: Path) -> Score:
    """By the true path difference, less its tilt."""
    inside = fits.getdata(folder / "aperture.fits.gz") > 0
    gap = (1e9 * result.opd - fits.getdata(folder / "true-opd-nm.fits.gz"))[inside]
    design = np.column_stack([np.ones(gap.size), *np.nonzero(inside)])
    miss = np.std(gap - design @ np.linalg.lstsq(design, gap)[0])
    return f"{miss:.2f} nm RMS, of {TELESCOPE_TOLERANCE} allowed", miss <= TELESCOPE_TOLERANCE


def score_psf(result: distpr.Result, folder: Path) -> Score:
    """By the true stack that `expected.json` names, which shows one source."""
    expected = json.loads((folder / "expected.json").read_text())
    truth, least = tifffile.imread(folder / expected["psf"]), expected["mean_correlation_of_planes"]
    planes = zip(truth, distpr.psf(result, size=truth.shape[-1]), strict=True)
    alike = np.mean([np.corrcoef(true.ravel(), found.ravel())[0, 1] for true, found in planes])
    sources = len(result.arrays.get("sources/place", [0]))
    text = f"planes correlate at {alike:.3f}, of {least} needed"
    text += f"; taken for {sources} sources" * (sources > 1)
    return text, bool(alike >= least) and sources == 1 and result.verdict != "poor"


def score_line(results: Sequence[distpr.Result], commands: Sequence[float]) -> Score:
    """Whether the wavefronts for a mirror's rising commands, about zero, lie on a line.

    The two halves of the stroke must be alike, and each wavefront within thrice its stated error.
    """
    found = np.array([each.zernike[LOW] for each in results])
    rest = found[list(commands).index(0)]
    alike = np.corrcoef(found[-1] - rest, rest - found[0])[0, 1]
    design = np.vander(commands, 2)
    gaps = np.linalg.norm(found - design @ np.linalg.lstsq(design, found)[0], axis=1)
    worst = max(gaps / [stated_error(each) for each in results])
    text = (
        f"the stroke's halves correlate at {alike:.2f}, of {POKE_CORRELATION} needed; up to "
        f"{gaps.max():.2f} rad and {worst:.1f} sigma off a line"
    )
    is_usable = all(each.verdict != "poor" for each in results)
    return text, bool(alike >= POKE_CORRELATION and worst <= 3) and is_usable
