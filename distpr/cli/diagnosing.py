"""The work of `eigenvalues`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from distpr.api.diagnosing import hessian_eigenvalues
from distpr.parallel.failure import job
from distpr.report.figure import save_figure
from distpr.report.spectrum import spectrum_figure, spectrum_table
from distpr.report.summary import labelled
from distpr.results.atomic import require_writable
from distpr.results.protection import require_no_input
from distpr.runs.outputs import input_files
from distpr.runs.problem_file import load

DEFAULT_MISFITS = ("amplitude-sqrt", "poisson", "intensity")


def run_eigenvalues(
    source: Path, changes: dict[str, Any], output: Path, misfits: Sequence[str], overwrite: bool
) -> None:
    """Plot and tabulate the Hessians' eigenvalues for each misfit."""
    with job() as ranks:
        with ranks.together():
            problem = load(source, changes)
        ranks.on_root(lambda: require_no_input(output, input_files(problem)))
        ranks.on_root(lambda: require_writable(output, overwrite=overwrite))
        names = misfits or DEFAULT_MISFITS
        spectra = {name: hessian_eigenvalues(problem, misfit=name) for name in names}
        ranks.on_root(lambda: save_figure(spectrum_figure(spectra), output))
    print(spectrum_table(spectra), labelled("Figure", str(output)), sep="\n")
