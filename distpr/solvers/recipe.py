"""Recipes such as `3*(sequential:20,averaged:5),lbfgs`: methods in a chain."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, NoReturn

from distpr.errors import InputError, suggest
from distpr.solvers import METHODS
from distpr.solvers.interfaces import Method

MOST_STAGES = 100_000
"""Repeats are written out in full, so a mistyped count must not fill the memory."""


@dataclass(frozen=True)
class Step:
    """A method's name and its most iterations; without them it runs until it stops by itself."""

    name: str
    iterations: int | None = None
    pace: float | None = None
    """It also ends once its iterations each leave more than this share of its value."""


@dataclass(frozen=True)
class Stage:
    """A `Step` of a recipe, with its method built."""

    name: str
    method: Method
    iterations: int | None
    pace: float | None = None


def parse_recipe(text: str) -> list[Step]:
    """Return a recipe's steps in order, with the repeats written out."""
    return _Parser(text).whole()


def build_stages(steps: list[Step], parameters: Mapping[str, Any]) -> list[Stage]:
    """Build each step's method, from those of the parameters that it has a field for."""

    def build(kind: type[Method]) -> Method:
        chosen = {field.name: parameters.get(field.name) for field in fields(kind)}
        return kind(**{name: value for name, value in chosen.items() if value is not None})

    return [
        Stage(step.name, build(METHODS[step.name]), step.iterations, step.pace) for step in steps
    ]


class _Parser:
    """A recursive-descent parser of recipes.

    Grammar:
        chain = item {"," item}
        item = count "*" item | "(" chain ")" | name [":" count] ["@" pace]
    """

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = [*re.findall(r"[a-z][\w-]*|0\.[0-9]+|[0-9]+|\S", text.lower()), ""]

    def whole(self) -> list[Step]:
        steps = self.chain()
        self.expect("", "a comma")
        return steps

    def chain(self) -> list[Step]:
        steps = self.item()
        while self.accept(","):
            steps += self.item()
        return steps

    def item(self) -> list[Step]:
        if self.tokens[0].isdecimal():
            repeats = self.count()
            self.expect("*", "'*'")
            steps = self.item()
            if repeats * len(steps) > MOST_STAGES:
                self.refuse(f"at most {MOST_STAGES:,} stages")
            return repeats * steps
        if self.accept("("):
            steps = self.chain()
            self.expect(")", "')'")
            return steps
        name = self.name()
        count = self.count() if self.accept(":") else None
        return [Step(name, count, self.pace() if self.accept("@") else None)]

    def pace(self) -> float:
        if not self.tokens[0].startswith("0."):
            self.refuse("a share like 0.9")
        return float(self.tokens.pop(0))

    def name(self) -> str:
        name = self.tokens.pop(0)
        if not name[:1].isalpha():
            self.refuse("a method's name")
        if name != "auto" and name not in METHODS:
            raise InputError(f"There is no method '{name}'. {suggest(name, ['auto', *METHODS])}")
        return name

    def count(self) -> int:
        token = self.tokens.pop(0)
        if not token.isdecimal() or int(token) == 0:
            self.refuse("a count of 1 or more")
        return int(token)

    def accept(self, token: str) -> bool:
        found = self.tokens[0] == token
        if found:
            self.tokens.pop(0)
        return found

    def expect(self, token: str, description: str) -> None:
        if not self.accept(token):
            self.refuse(description)

    def refuse(self, expected: str) -> NoReturn:
        raise InputError(
            f"Cannot read the recipe '{self.text}': expected {expected}. "
            "Write it like 'sequential:5,lbfgs' or '3*(sequential:2,averaged:10)'."
        )
