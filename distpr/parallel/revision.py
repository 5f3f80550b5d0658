"""A digest of all that a compiled function is made of.

It is taken from the code that is loaded, not from its files, which may have changed since.
"""

import hashlib
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType


def revision(*ingredients: object) -> str:
    """Return a digest of functions and values, and of all that the functions name or close over."""
    text = "\n".join(_described(ingredients, set()))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _described(thing: object, seen: set[int]) -> Iterator[str]:
    """Yield lines that are the same in every process, and differ wherever the thing does."""
    thing = getattr(thing, "__wrapped__", thing)  # Numba's intrinsics wrap a plain function.
    if isinstance(thing, FunctionType):
        yield thing.__name__
        if id(thing) not in seen:
            seen.add(id(thing))
            yield from _described(_parts_of(thing), seen)
    elif isinstance(thing, CodeType):
        yield from _described((thing.co_code, thing.co_names, thing.co_consts), seen)
    elif isinstance(thing, ModuleType):
        yield f"{thing.__name__} {getattr(thing, '__version__', '')}"
    elif isinstance(thing, tuple | list):
        yield f"{len(thing)} items"
        for each in thing:
            yield from _described(each, seen)
    elif isinstance(thing, dict):
        yield from _described(list(thing.items()), seen)
    elif isinstance(thing, set | frozenset):
        yield repr(sorted(map(repr, thing)))
    else:
        yield str(thing).partition(" at 0x")[0]


def _parts_of(function: FunctionType) -> list[object]:
    """Return a function's code, its defaults, and the values that it takes from outside."""
    named = [function.__globals__.get(name) for name in _names(function.__code__)]
    closed_over = [cell.cell_contents for cell in function.__closure__ or ()]
    return [function.__code__, function.__defaults__, named, closed_over]


def _names(code: CodeType) -> Iterator[str]:
    """Yield the names that some code uses, and the functions that are defined within it."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
