"""Passes over a half-transformed array: the only way to touch it.

Ranks may hold the array in common. One that writes rows while another still reads columns then
spoils the answer, and only now and then. So the array can be reached only within a pass, and a pass
waits for the other ranks wherever it must. Any other access raises, on one rank as on many.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Literal, ParamSpec

Side = Literal["rows", "columns"]
Producer = Callable[[range], None]
"""Works on a range of this rank's rows, or of its columns."""

P = ParamSpec("P")


class Passes:
    """Knows which side of an array is open to this rank, if any."""

    _open: Side | None = None

    @contextmanager
    def pass_over(self, side: Side) -> Iterator[None]:
        """Open this rank's rows, or its columns, while the context lasts. Collective."""
        if self._open is not None:
            raise RuntimeError(f"A pass over the {side} began within one over the {self._open}")
        self._turn_to(side)
        self._open = side
        try:
            yield
        finally:
            self._open = None

    def _turn_to(self, side: Side) -> None:
        """Wait until no other rank is using the other side. Memory of a rank's own needs none."""

    def guarded(self, side: Side, access: Callable[P, None]) -> Callable[P, None]:
        """Return a function that reads or writes one side, and works only in a pass over that."""

        def checked(*arguments: P.args, **named: P.kwargs) -> None:
            if self._open != side:
                raise RuntimeError(f"The {side} were touched outside a pass over them")
            access(*arguments, **named)

        return checked
