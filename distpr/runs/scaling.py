"""Measuring how an evaluation scales with the ranks, and a model that carries that further."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.optics.apertures import annulus
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.runs.solver import Solver
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.wavefront import Wavefront

PLANES, ROUNDS = 3, 5
LONG_MESSAGES = 1 << 23
"""The bytes that a rank sends, in all, when the bandwidth is measured."""


class Timing(NamedTuple):
    ranks: int
    size: int
    seconds: float


class Network(NamedTuple):
    """As one rank meets it while all exchange: seconds for a message, and bytes in a second."""

    latency: float
    bandwidth: float


def work(size: int) -> float:
    return size**2 * math.log2(size)


@dataclass(frozen=True)
class ScalingModel:
    """An evaluation is its share of the work, two exchanges for each plane, and one reduction."""

    seconds_per_work: float
    network: Network
    number_bytes: int

    @classmethod
    def fitted(cls, alone: Timing, network: Network, precision: str) -> "ScalingModel":
        pace = alone.seconds / work(alone.size)
        return cls(pace, network, PRECISIONS[precision].complex.itemsize)

    def seconds(self, size: int, ranks: int) -> float:
        sent = self.number_bytes * size**2 / 2 / ranks * (1 - 1 / ranks)
        exchange = (ranks - 1) * self.network.latency + sent / self.network.bandwidth
        reduction = math.log2(ranks) * self.network.latency
        return self.seconds_per_work * work(size) / ranks + 2 * PLANES * exchange + reduction


def rank_counts(most: int) -> list[int]:
    return sorted({most, *(1 << power for power in range(most.bit_length()))})


def weak_size(size: int, ranks: int) -> int:
    """The width, of those that FFTs like, at which each rank has about `size**2` pixels."""
    widths = (odd << power for odd in (1, 3, 5, 7) for power in range(2, 24))
    return size if ranks == 1 else min(widths, key=lambda n: abs(n - size * math.sqrt(ranks)))


def time_evaluation(comm: Communicator, ranks: int, size: int, precision: str) -> Timing:
    """On the first of the ranks, with one thread each, while the others wait."""
    takes_part = comm.rank < ranks
    group, seconds = comm.split(takes_part), 0.0
    try:
        with comm.together():
            if takes_part:
                settings = Settings(method="steepest", precision=precision, threads=1).resolved()
                solver = Solver.set_up(_telescope(size), settings, group)
                x, gradient = solver.begin().state.x, solver.task.space.new()
                seconds = _least_time(group, lambda: solver.task.objective.evaluate(x, gradient))
    finally:
        group.free()
    return Timing(ranks, size, comm.broadcast(seconds))


def measure_network(comm: Communicator) -> Network:
    """From an exchange of short messages and one of long ones. It needs two ranks."""

    def seconds(length: int) -> float:
        spans = packed([length * (rank != comm.rank) for rank in range(comm.size)])
        send, receive = np.ones((2, sum(spans[0])), np.uint8)
        return _least_time(comm, lambda: comm.exchange(send, spans, receive, spans), 20)

    others = comm.size - 1
    short, long = seconds(8), seconds(LONG_MESSAGES // others)
    return Network(short / others, LONG_MESSAGES / max(long - short, 0.1 * long))


def _least_time(comm: Communicator, task: Callable[[], object], rounds: int = ROUNDS) -> float:
    times = []
    for _ in range(1 + rounds):
        comm.barrier()
        began = time.perf_counter()
        task()
        times.append(time.perf_counter() - began)
    return float(np.max(comm.gather_all(times), axis=0).min())


def _telescope(size: int) -> Wavefront:
    """A pupil half as wide as the grid. What the images show does not change the time."""
    axis = (np.arange(size) - size // 2 + 0.5) / (size / 4)
    aperture = Stack("a disc", (1, size, size), False, lambda _, y: annulus(axis[y, None], axis))
    images = np.broadcast_to(1.0, (PLANES, size, size))
    return Wavefront(images, aperture=aperture, defocus=["-1 waves", "0 waves", "1 waves"])
