"""The errors that distpr raises on purpose, and helpers for wording them."""

import difflib
import os
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """The user's input cannot work. The message names the cause and the mend."""


class Interrupted(Exception):
    """The run was stopped early, and a checkpoint holds its work. Pass `resume=True` to go on."""


def exit_status(error: BaseException) -> int:
    statuses = {InputError: 2, Interrupted: 75, KeyboardInterrupt: 130}
    return next((status for kind, status in statuses.items() if isinstance(error, kind)), 1)


def explain(error: BaseException) -> str:
    """The one message for an error. Setting DISTPR_DEBUG adds the traceback."""
    if os.environ.get("DISTPR_DEBUG"):
        return "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, InputError | Interrupted | OSError):
        return str(error)
    return f"{type(error).__name__}: {error} (set DISTPR_DEBUG=1 for the traceback)"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    names = list(choices)
    match = nearest(word, names)
    return f"Did you mean '{match}'?" if match else f"Choose from: {', '.join(names)}."


def describe_shape(shape: Iterable[int]) -> str:
    return " x ".join(map(str, shape))


def count(number: int, noun: str) -> str:
    """For example '1 image' or '3 images'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
