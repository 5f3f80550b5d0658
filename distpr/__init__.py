"""Phase retrieval on MPI.

    problem = distpr.load("problem.toml")        # or distpr.Wavefront(images, ...)
    result = distpr.solve(problem, method="lbfgs")

The names in `__all__` are the public interface. They load on first use, so importing distpr is
quick, starts no MPI and changes no global state.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from distpr.call_stack import with_room
from distpr.errors import InputError, Interrupted
from distpr.results.viewing import provide_viewer
from distpr.version import __version__

if TYPE_CHECKING:
    from distpr.api.diagnosing import hessian_eigenvalues
    from distpr.api.extending import register_method, register_misfit
    from distpr.api.imaging import psf
    from distpr.api.propagating import propagate
    from distpr.api.simulating import simulate
    from distpr.api.solving import solve
    from distpr.api.studying import trials
    from distpr.diffraction import Diffraction
    from distpr.holography import Holography
    from distpr.parallel.world import is_root
    from distpr.readers.arrays import open_array
    from distpr.report.exports import export
    from distpr.report.figure import draw
    from distpr.report.study import table
    from distpr.results.result import Result, read_result
    from distpr.results.study import Study, read_study
    from distpr.runs.problem_file import load
    from distpr.solvers.interfaces import Method, State
    from distpr.wavefront import Wavefront

__all__ = [
    "Diffraction",
    "Holography",
    "InputError",
    "Interrupted",
    "Method",
    "Result",
    "State",
    "Study",
    "Wavefront",
    "__version__",
    "draw",
    "export",
    "hessian_eigenvalues",
    "is_root",
    "load",
    "open_array",
    "propagate",
    "psf",
    "read_result",
    "read_study",
    "register_method",
    "register_misfit",
    "simulate",
    "solve",
    "table",
    "trials",
]

_HOMES = {
    "Diffraction": "diffraction",
    "Holography": "holography",
    "Method": "solvers.interfaces",
    "Result": "results.result",
    "State": "solvers.interfaces",
    "Study": "results.study",
    "Wavefront": "wavefront",
    "draw": "report.figure",
    "export": "report.exports",
    "hessian_eigenvalues": "api.diagnosing",
    "is_root": "parallel.world",
    "load": "runs.problem_file",
    "open_array": "readers.arrays",
    "propagate": "api.propagating",
    "psf": "api.imaging",
    "read_result": "results.result",
    "read_study": "results.study",
    "register_method": "api.extending",
    "register_misfit": "api.extending",
    "simulate": "api.simulating",
    "solve": "api.solving",
    "table": "report.study",
    "trials": "api.studying",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'distpr' has no attribute '{name}'")
    return getattr(with_room(lambda: import_module(f"distpr.{_HOMES[name]}")), name)


def __dir__() -> list[str]:
    return __all__


provide_viewer(lambda stored: import_module("distpr.report.notebook").notebook_html(stored))
