"""Checking an output and its checkpoint before any work is done."""

import json
from pathlib import Path

from distpr.errors import InputError
from distpr.files.arrays import split_part
from distpr.files.atomic import require_writable
from distpr.files.checkpoints import checkpoint_path, stored_fingerprint
from distpr.schema.fingerprint import Fingerprint
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack


def _inputs(problem: Problem, settings: Settings) -> list[Path]:
    """Return the files that the output must not replace.

    The start is not among them, so that a result may be refined in place.
    """
    arrays = [*(value for _, value in problem), settings.truth]
    origins = [each.origin for each in arrays if isinstance(each, Stack) and each.origin]
    names = [name for each in origins for name in ([each] if isinstance(each, str) else each)]
    return [*(Path(split_part(name)[0]) for name in names), *filter(None, [problem.source])]


def require_output(
    path: Path, problem: Problem, settings: Settings, *, overwrite: bool, resume: bool
) -> None:
    """Refuse a file that cannot be written, that is an input, or that has unfinished work."""
    if path.resolve() in (each.resolve() for each in _inputs(problem, settings)):
        raise InputError(
            f"{path} is one of the problem's inputs. Choose another name for the output."
        )
    require_writable(path, overwrite=overwrite or resume)
    if checkpoint_path(path).exists() and not (overwrite or resume):
        raise InputError(
            f"{checkpoint_path(path)} holds unfinished work. Pass --resume to continue it, or "
            "--overwrite to discard it."
        )


def is_finished(path: Path, fingerprint: Fingerprint) -> bool:
    """Whether an earlier job has written this very output. Refuses one that is of other work."""
    if not path.exists():
        return False
    if stored_fingerprint(path) != fingerprint:
        raise InputError(
            f"{path} already exists, and is of another problem or other settings. "
            "Choose another name, or pass --overwrite."
        )
    return True


def stamp(fingerprint: Fingerprint) -> dict[str, str]:
    """Return the attributes by which `is_finished` later recognises an output."""
    return {"fingerprint": json.dumps(fingerprint)}
