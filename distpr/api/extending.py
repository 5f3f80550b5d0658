"""`distpr.register_method` and `distpr.register_misfit`: a user's own, beside distpr's."""

import importlib.util
import re
import sys
import traceback
from collections.abc import Collection
from pathlib import Path

from distpr.errors import InputError
from distpr.misfits import MISFITS
from distpr.misfits.custom import AmplitudeMisfit, CustomMisfit
from distpr.readers.arrays import missing_file
from distpr.solvers import METHODS
from distpr.solvers.interfaces import Method

BUILT_IN_METHODS = frozenset({"auto", *METHODS})
BUILT_IN_MISFITS = frozenset(MISFITS)


def register_method(name: str, method: type[Method]) -> None:
    """Let recipes name a method of your own. Under MPI, every rank makes the same call.

    Args:
        name: lower-case letters, digits and hyphens. Registering it again replaces the method.
        method: a frozen dataclass that derives from `Method`, with `start` and `step`.

    Raises:
        InputError: if the name is malformed or built in, or the class is no such method.
    """
    _require_free(name, BUILT_IN_METHODS)
    if not (isinstance(method, type) and issubclass(method, Method)):
        raise InputError(f"The method '{name}' must be a class that derives from distpr.Method.")
    if missing := [n for n in ("start", "step") if getattr(method, n) is getattr(Method, n)]:
        raise InputError(f"{method.__name__} has no `{missing[0]}`. A method needs start and step.")
    METHODS[name] = method


def register_misfit(name: str, misfit: AmplitudeMisfit) -> None:
    """Let `solver.misfit` name a misfit of your own. Under MPI, every rank makes the same call.

    Args:
        name: lower-case letters, digits and hyphens. Registering it again replaces the misfit.
        misfit: called as `misfit(model, measured)` with two arrays of amplitudes. It returns two
            more: each pixel's value, which near a fit should resemble `(model - measured)**2`, and
            that value's derivative by `model`.

    Raises:
        InputError: if the name is malformed or built in, or the misfit cannot be called.
    """
    _require_free(name, BUILT_IN_MISFITS)
    if not callable(misfit):
        raise InputError(f"The misfit '{name}' must be a function of two arrays of amplitudes.")
    MISFITS[name] = CustomMisfit.of(misfit)


def _require_free(name: str, built_in: Collection[str]) -> None:
    """Refuse a name that cannot stand in a recipe, or that distpr itself uses."""
    if not (isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9-]*", name)):
        raise InputError(
            f"{name!r} cannot stand in a recipe. Use lower-case letters, digits and hyphens."
        )
    if name in built_in:
        raise InputError(f"'{name}' is one of distpr's own names. Choose another.")


def load_plugin(path: Path) -> None:
    """Import a Python file, which registers its methods and misfits."""
    if not path.is_file():
        raise missing_file(path)
    specification = importlib.util.spec_from_file_location(f"plugin_{path.stem}", path)
    if specification is None or specification.loader is None:
        raise InputError(f"{path} is no Python file. --plugin takes one that ends in .py.")
    sys.modules[specification.name] = module = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [each.lineno for each in frames if each.filename == specification.origin]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"The plugin failed in {place}. {cause}") from error
