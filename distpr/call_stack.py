"""Room on the interpreter's stack, without which the libraries load slowly.

CPython keeps its frames in chunks of 16 KiB, and frees a chunk as soon as it is empty. A loop whose
calls happen to cross a chunk's end therefore maps and unmaps memory in each. Deep in the imports,
that befalls tens of thousands of calls.
"""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

SLOTS = 1 << 15
"""A frame of so many slots gets a chunk twice its size, whose other half holds all deeper ones."""


def with_room(task: Callable[[], T]) -> T:
    """Call a task from a frame so large that its own calls need no further chunk."""
    return task()


with_room.__code__ = with_room.__code__.replace(co_stacksize=SLOTS)
