"""Solve every data set by its own problem file, with no flags, and compare it with its reference.

    DISTPR_DATA=... python benchmarks/measured.py [NAME ...]

Each is a whole `distpr solve` on two ranks, without the figure.
"""

import json
import os
import sys
import tempfile
import time
from pathlib import Path

import harness
import holograms
import numpy as np
import patterns
from astropy.io import fits

import distpr

RANKS = 2
BEAD_MODES, BEAD_TOLERANCE, TELESCOPE_TOLERANCE = (6, 8, 11, 22), 0.05, 0.3
"""Those that other backgrounds and bases leave alone, within radians; and nanometres RMS."""


def score_modes(result: distpr.Result, folder: Path) -> tuple[str, bool]:
    reference = json.loads((folder / "reference.json").read_text())
    wanted = reference.get("zernike_rad") or {j: reference["zernike"][j - 1] for j in BEAD_MODES}
    gaps = {int(j): abs(result.zernike[int(j) - 1] - value) for j, value in wanted.items()}
    worst, tolerance = max(gaps, key=gaps.get), reference.get("tolerance_rad", BEAD_TOLERANCE)
    text = f"{gaps[worst]:.3f} rad in Z{worst}, of {tolerance} allowed"
    return text, gaps[worst] <= tolerance and result.verdict != "poor"


def score_telescope(result: distpr.Result, folder: Path) -> tuple[str, bool]:
    inside = fits.getdata(folder / "aperture.fits.gz") > 0
    gap = (1e9 * result.opd - fits.getdata(folder / "true-opd-nm.fits.gz"))[inside]
    design = np.column_stack([np.ones(gap.size), *np.nonzero(inside)])
    miss = np.std(gap - design @ np.linalg.lstsq(design, gap)[0])
    return f"{miss:.2f} nm RMS, of {TELESCOPE_TOLERANCE} allowed", miss <= TELESCOPE_TOLERANCE


def score(result: distpr.Result, folder: Path) -> tuple[str, bool]:
    """The distance from the reference in words, and whether it is near enough."""
    if result.kind == "diffraction":
        return patterns.score(folder, result)
    if result.kind == "holography":
        return holograms.SCORES[folder.name](result, folder)[::-1]
    is_simulated = (folder / "true-opd-nm.fits.gz").exists()
    return (score_telescope if is_simulated else score_modes)(result, folder)


def main(*names: str) -> None:
    data, rows = Path(os.environ["DISTPR_DATA"]), []
    for name in names or sorted(each.parent.name for each in data.glob("*/problem.toml")):
        with tempfile.TemporaryDirectory() as scratch:
            output, began = Path(scratch) / "result.h5", time.perf_counter()
            harness.run(
                RANKS,
                "-m",
                "distpr",
                "solve",
                data / name / "problem.toml",
                "-o",
                output,
                "--no-figure",
            )
            seconds, result = time.perf_counter() - began, distpr.read_result(output)
        text, is_right = score(result, data / name)
        rows.append(
            [
                f"`{name}`",
                text,
                "yes" if is_right else "**no**",
                result.verdict,
                f"{result.seconds:.1f}",
                f"{seconds:.0f}",
            ]
        )
    harness.print_table(
        ["data", "against its reference", "right", "verdict", "solver, s", "command, s"], rows
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
