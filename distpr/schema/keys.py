"""Validated keys: one definition serves the problem file, the flags and Python's arguments."""

import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError
from pydantic import ValidationInfo as Info

from distpr.errors import InputError, suggest
from distpr.optics.units import parse_length, parse_wavelength
from distpr.schema.stacks import Stack

NAMES_A_FILE = "names a file"
"""Marks the keys whose text, in a problem file, is a path."""


def as_stack(value: Any, info: Info) -> Stack:
    """Validate a key that takes an array, real or complex."""
    if isinstance(value, str | os.PathLike):
        raise ValueError(f"give an array. To read a file, pass distpr.open_array('{value}')")
    return Stack.of(value, f"the {info.field_name} array")


def _real_stack(value: Any, info: Info) -> Stack:
    stack = as_stack(value, info)
    if stack.is_complex:
        raise ValueError(f"{stack.name} is complex. Give real values")
    return stack


def _number_or_stack(value: Any, info: Info) -> float | Stack:
    if not isinstance(value, int | float | np.number):
        return _real_stack(value, info)
    if isinstance(value, bool) or not np.isfinite(value):
        raise ValueError(f"give a finite number or an array, not {value}")
    return float(value)


def _positive_length(example: str, value: Any) -> float:
    return _positive(parse_length(value, example), value)


def _wavelength(value: Any) -> float:
    return _positive(parse_wavelength(value), value)


def _positive(metres: float, value: Any) -> float:
    if not 0 < metres < np.inf:
        raise ValueError(f"{value} must be greater than zero")
    return metres


def _square_pixel(value: Any, info: Info) -> float:
    if info.field_name == "pixel" and len(sides_in(value)) > 1:
        raise ValueError(
            "give one length. Only a wavefront may have pixels that are not square, so resample "
            "these images"
        )
    return _positive_length("6.5 um", value)


def sides_in(value: Any) -> list[Any]:
    """Return the lengths that a pixel's size lists, unparsed. Text may join them by a comma."""
    if isinstance(value, str):
        return re.split(r"(?<=[^\d\s])\s*,", value.strip("[] "))
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0
    return list(value) if is_list else [value]


def _pixel_sides(value: Any) -> float | tuple[float, float]:
    sides = [_positive_length("6.5 um", each) for each in sides_in(value)]
    if len(sides) not in (1, 2):
        raise ValueError('give one length, or the sides along y and x, like ["8 um", "6.5 um"]')
    return sides[0] if sides[0] == sides[-1] else (sides[0], sides[1])


def _lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Array = Annotated[Stack, PlainValidator(_real_stack), NAMES_A_FILE]
NumberOrArray = Annotated[float | Stack, PlainValidator(_number_or_stack), NAMES_A_FILE]
IS_A_LENGTH = "is a length"
"""Marks the keys that hold metres, and are written with a unit in a problem file."""
Wavelength = Annotated[float, PlainValidator(_wavelength), IS_A_LENGTH]
PixelSize = Annotated[float, PlainValidator(_square_pixel), IS_A_LENGTH]
PixelSides = Annotated[float | tuple[float, float], PlainValidator(_pixel_sides), IS_A_LENGTH]
"""One length for a square pixel, and otherwise its sides along y and x."""
Positive = Annotated[float, Field(gt=0)]
NonNegative = Annotated[float, Field(ge=0)]
Count = Annotated[int, Field(ge=1)]
ANY_CASE = BeforeValidator(_lower_case)
"""Lets a key's word be written in upper or lower case."""


class Keys(BaseModel):
    """Immutable keys that raise one `InputError`, for the first that is wrong."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        defer_build=True,
    )

    section: ClassVar[str]
    """The table of the problem file that holds the keys which this class itself declares."""

    def __init__(self, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            problems = sorted(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
            raise InputError(self._explain(problems[0])) from None
        except UnicodeEncodeError as error:  # Pydantic cannot carry a name that is not UTF-8.
            raise InputError(error.object) from None

    @classmethod
    def places(cls) -> dict[str, tuple[str, str]]:
        """For each argument, its section and its key in a problem file."""
        places: dict[str, tuple[str, str]] = {}
        for base in reversed(cls.__mro__):
            if issubclass(base, Keys) and "section" in vars(base):
                for name in base.model_fields:
                    key = "path" if name == "images" else name.removeprefix(f"{base.section}_")
                    places.setdefault(name, (base.section, key))
        return places

    @classmethod
    def is_marked(cls, name: str, mark: str) -> bool:
        """Whether a key's type, optional or not, carries a mark such as `NAMES_A_FILE`."""
        field = cls.model_fields[name]
        members = getattr(field.annotation, "__args__", ())
        marks = [each for member in members for each in getattr(member, "__metadata__", ())]
        return mark in (*field.metadata, *marks)

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        """Turn one of Pydantic's errors into a sentence that names the key."""
        cause = problem.get("ctx", {}).get("error")
        if isinstance(cause, InputError) or not problem["loc"]:
            return str(cause)
        name = str(problem["loc"][0])
        if problem["type"] == "extra_forbidden":
            return f"There is no key '{name}'. {suggest(name, cls.places())}"
        key = ".".join(cls.places().get(name, (name,)))
        if problem["type"] == "missing":
            return f"{key} is missing. Add it."
        if problem["type"] == "list_type":
            cause = f"give a list in square brackets, like [{problem['input']}]"
        elif cause is None:
            cause = f"{problem['msg'].replace('Input', 'it', 1)}, not {problem['input']!r}"
        return f"{key}: {cause}{'' if str(cause).endswith(('.', '?')) else '.'}"


def one_of(table: Mapping[str, Any], *others: str) -> PlainValidator:
    """Return a validator for the name of an entry in a table, or one of the `others`."""

    def check(value: Any) -> str:
        name, choices = str(_lower_case(value)), [*others, *table]
        if name not in choices:
            raise ValueError(f"there is no '{value}'. {suggest(name, choices)}")
        return name

    return PlainValidator(check)
