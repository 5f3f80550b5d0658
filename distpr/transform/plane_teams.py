"""How the planes of an evaluation are shared among the ranks, and what then has to travel.

In slabs, every plane is exchanged twice. If instead the ranks form teams that each take whole
planes, the unknown travels once to each team, and the sum of their results once back.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from distpr.precision import Precision
from distpr.transform.lines import Axis

LATENCY_BYTES = 1 << 16
"""What a network could carry during one message's latency: 5 microseconds at 13 GB/s."""
LEAST_SAVING = 3
"""Teams keep a second copy of their planes, so they must cut the traffic by this factor."""


class Traffic(NamedTuple):
    """What one rank sends."""

    messages: float
    size: float
    """The bytes of all the messages together."""


def planes_per_message(planes: int, bytes_for_each_rank: float) -> int:
    """Return how many planes travel together, so that latency does not rule short messages."""
    if bytes_for_each_rank >= LATENCY_BYTES:
        return 1
    # Aim at messages whose bytes take four times as long as their latency.
    rounds = math.ceil(planes * bytes_for_each_rank / (4 * LATENCY_BYTES))
    return max(1, math.ceil(planes / max(1, rounds)))


@dataclass(frozen=True)
class Workload:
    """The sizes of one evaluation, in bytes.

    Attributes:
        unknown: the field that all planes start from.
        half_transformed: one plane between its two transforms.
        image: one plane's data.
    """

    planes: int
    unknown: float
    half_transformed: float
    image: float

    @classmethod
    def of(cls, planes: int, y: Axis, x: Axis, precision: Precision) -> "Workload":
        size = precision.complex.itemsize
        return cls(
            planes=planes,
            unknown=size * y.inputs * x.inputs,
            half_transformed=size * y.inputs * x.outputs,
            image=size / 2 * y.outputs * x.outputs,
        )

    def copies(self, ranks: int, teams: int) -> float:
        """Return the bytes that teams add on each rank: their planes, two fields, an exchange."""
        planes = self.planes // teams * (self.image + self.unknown)
        return (planes + 2 * self.unknown + 2 * self.half_transformed) * teams / ranks

    def exchange(self, ranks: int) -> Traffic:
        """Return the traffic for one plane, one way, in slabs over so many ranks."""
        return Traffic(ranks - 1, self.half_transformed * (ranks - 1) / ranks**2)

    def broadcast(self, ranks: int, teams: int) -> Traffic:
        """Return the traffic that takes the unknown to the teams, or their results back."""
        if teams == 1:
            return Traffic(0, 0.0)
        receivers = teams - 1 if teams == ranks else teams  # A team of one keeps its own rows.
        return Traffic(receivers, self.unknown / ranks * receivers)

    def shares(self, ranks: int, teams: int) -> list[tuple[int, int]]:
        """The planes that a rank works on, as `(how many, on how many ranks)`.

        Those that do not divide among the teams stay in slabs over all ranks, so none is idle.
        """
        return [(self.planes // teams, ranks // teams), (self.planes % teams, ranks)]

    def traffic(self, ranks: int, teams: int) -> Traffic:
        """Return the traffic of one evaluation, if every plane has its own messages."""
        messages, size = self.broadcast(ranks, teams)
        for planes, sharing in self.shares(ranks, teams):
            one = self.exchange(sharing)
            messages, size = messages + planes * one.messages, size + planes * one.size
        return Traffic(2 * messages, 2 * size)

    def teams(self, ranks: int) -> int:
        """How many equal teams the ranks should form. One team means plain slabs."""

        def cost(teams: int) -> float:
            messages, size = self.traffic(ranks, teams)
            return (size + LATENCY_BYTES * messages) * (1 if teams == 1 else LEAST_SAVING)

        return min((n for n in range(1, self.planes + 1) if ranks % n == 0), key=cost)
