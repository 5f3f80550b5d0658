"""Planning transforms once for all ranks, and remembering the plans between runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.precision import Precision
from distpr.transform.backends import Backend
from distpr.transform.caches import read_cached, write_cached

T = TypeVar("T")


@dataclass(frozen=True)
class Planner:
    """Makes plans by measurement or, if `reproducible`, by FFTW's fixed rules."""

    comm: Communicator
    backend: Backend
    precision: Precision
    reproducible: bool = False
    threads: int = 1
    """The most that a transform may use on each rank."""
    exchange: str = "packed"
    _cached: dict[str, bytes] = field(default_factory=dict, compare=False, repr=False)
    """The wisdom that has been taken from the cache or put there, by its name."""

    def plan(
        self,
        source: np.ndarray,
        target: np.ndarray,
        axes: tuple[int, ...] = (1,),
        *,
        backward: bool,
    ) -> Callable[[], object]:
        """Plan one transform, as `Backend.plan` does. Call it within `prepare`."""
        measure = not self.reproducible
        return self.backend.plan(source, target, axes, backward=backward, measure=measure)

    def prepare(self, make_plans: Callable[[], T]) -> T:
        """Call `make_plans` on every rank, such that all get the same plans."""
        return self._without_wisdom(make_plans) if self.reproducible else self._measured(make_plans)

    def _without_wisdom(self, make_plans: Callable[[], T]) -> T:
        # Even an estimated plan follows wisdom where there is some.
        wisdom = self.backend.export_wisdom(self.precision)
        self.backend.forget_wisdom()
        plans = make_plans()
        self.backend.import_wisdom(self.precision, wisdom)
        return plans

    def _measured(self, make_plans: Callable[[], T]) -> T:
        """Have rank 0 measure the plans, and the others then make them from its wisdom."""
        made: list[T] = []
        wisdom = self.comm.on_root(lambda: self._gather_wisdom(lambda: made.append(make_plans())))
        if self.comm.is_root:
            return made[0]
        self.backend.import_wisdom(self.precision, wisdom)
        return make_plans()

    def _gather_wisdom(self, make_plans: Callable[[], object]) -> bytes:
        """Return wisdom that covers the plans, and cache it if any of it is new."""
        name = f"{self.backend.NAME}-{self.precision.name}"
        if (cached := read_cached(name, ".wisdom")) != self._cached.get(name):
            self.backend.import_wisdom(self.precision, cached)
        make_plans()
        wisdom = self.backend.export_wisdom(self.precision)
        if set(wisdom.splitlines()) != set(cached.splitlines()):
            write_cached(name, ".wisdom", cached := wisdom)
        self._cached[name] = cached
        return wisdom
