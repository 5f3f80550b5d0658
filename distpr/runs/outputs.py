"""Checking an output and its checkpoint before any work is done."""

import json
from pathlib import Path

from distpr.errors import InputError
from distpr.results.atomic import require_writable
from distpr.results.checkpoints import checkpoint_path, stored_fingerprint
from distpr.results.protection import is_among, require_no_input, stored_settings
from distpr.schema.fingerprint import Fingerprint
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack


def input_files(problem: Problem, *settings: Settings) -> set[Path]:
    """Return the files that no output may replace: all that the problem and the settings read.

    A start that is itself a result is not among them, so that it may be refined in place.
    """
    files = set(filter(None, [problem.source]))
    for keys in filter(None, [problem, problem.settings, *settings]):
        for name, value in keys:
            if isinstance(value, Stack):
                is_start = name == "start" and len(value.sources) == 1
                if not (is_start and stored_settings(min(value.sources))):
                    files |= value.sources
    return files


def require_output(
    path: Path, problem: Problem, settings: Settings, *, overwrite: bool, resume: bool
) -> None:
    """Refuse a file that cannot be written, that is an input, or that has unfinished work."""
    inputs = input_files(problem, settings)
    require_no_input(path, inputs)
    # A checkpoint is deleted in the end, with all that it holds if it is a folder.
    places = {place for each in inputs for place in (each, *each.parents)}
    if path.name and is_among(checkpoint_path(path), places):
        raise InputError(
            f"{checkpoint_path(path)} would be the checkpoint, but is or holds one of the "
            "problem's inputs. Choose another name for the output."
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
