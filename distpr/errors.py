"""The errors that distpr raises on purpose, and helpers for wording them."""

import difflib
import os
import traceback
from collections.abc import Iterable


class InputError(ValueError):
    """The user's input cannot work. The message names the cause and what to do about it."""


class Interrupted(Exception):
    """The run was stopped early, and a checkpoint holds its work. Pass `resume=True` to go on."""


def exit_status(error: BaseException) -> int:
    """Return the process's exit status for an error.

    It is 2 for bad input, 75 (a temporary failure) for a run that can be resumed, 130 for Ctrl-C,
    and 1 for anything else.
    """
    statuses = {InputError: 2, Interrupted: 75, KeyboardInterrupt: 130}
    return next((status for kind, status in statuses.items() if isinstance(error, kind)), 1)


def explain(error: BaseException) -> str:
    """Return the message to print for an error. Setting DISTPR_DEBUG adds the traceback."""
    if os.environ.get("DISTPR_DEBUG"):
        return "".join(traceback.format_exception(error)).rstrip()
    if isinstance(error, KeyboardInterrupt):
        return "interrupted"
    if isinstance(error, InputError | Interrupted | OSError):
        return str(error)
    return f"{type(error).__name__}: {error} (set DISTPR_DEBUG=1 for the traceback)"


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """Return the choice that most resembles a word, in any case, or None if none is close."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    matches = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    return by_lower_case[matches[0]] if matches else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped word, or else all of them."""
    names = list(choices)
    match = nearest(word, names)
    return f"Did you mean '{match}'?" if match else f"Choose from: {', '.join(names)}."


def describe_shape(shape: Iterable[int]) -> str:
    """Return a shape as text, like '3 x 512 x 512'."""
    return " x ".join(map(str, shape))


def count(number: int, noun: str) -> str:
    """Return a number with its noun, like '1 image' or '3 images'."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
