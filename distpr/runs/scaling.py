"""Measuring how an iteration scales with the ranks, and a model that carries that further."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from distpr.diffraction import Diffraction
from distpr.optics.apertures import annulus
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS
from distpr.runs.solver import Solver
from distpr.schema.problem import Problem
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.caches import least_time
from distpr.transform.exchange import batch_count
from distpr.transform.plane_teams import Traffic, Workload, planes_per_message
from distpr.wavefront import Wavefront

LONG_MESSAGES = 1 << 23
"""The bytes that a rank sends, in all, when the bandwidth is measured."""


@dataclass(frozen=True)
class TimedCase:
    """The problem and the method that are timed.

    That is `averaged` on a wavefront whose pupil is half as wide as the grid, or `hio` on a
    pattern. What the images show does not change the time.
    """

    kind: str = "wavefront"
    planes: int = 3
    precision: str = "double"

    def workload(self, size: int) -> Workload:
        """Return the sizes in bytes of one evaluation, on a grid `size` pixels wide."""
        grid = PRECISIONS[self.precision].complex.itemsize * size**2
        if self.kind == "diffraction":
            return Workload(planes=1, unknown=grid, half_transformed=grid, image=grid / 2)
        return Workload(self.planes, unknown=grid / 4, half_transformed=grid / 2, image=grid / 2)

    def iteration(self, size: int, comm: Communicator) -> Callable[[], None]:
        """A function that takes the method's next step, on one thread of each rank."""
        method = "hio" if self.kind == "diffraction" else "averaged"
        settings = Settings(method=method, precision=self.precision, threads=1, seed=0)
        solver = Solver.set_up(self._problem(size), settings.resolved(), comm)
        stepper = solver.stages[0].method
        state = stepper.start(solver.task, solver.begin().state.x)
        return lambda: stepper.step(solver.task, state)

    def _problem(self, size: int) -> Problem:
        axis = (np.arange(size) - size // 2 + 0.5) / (size / 4)
        disc = Stack("a disc", (1, size, size), False, lambda _, y: annulus(axis[y, None], axis))
        images = np.broadcast_to(1.0, (self.planes, size, size))
        if self.kind == "diffraction":
            return Diffraction(images[0], support=disc, centre=[size // 2] * 2, saturation=2.0)
        defocus = [f"{each} waves" for each in np.linspace(-1, 1, self.planes)]
        return Wavefront(images, aperture=disc, defocus=defocus, saturation=2.0)


class Timing(NamedTuple):
    """The seconds that one iteration takes on so many ranks, on a grid `size` pixels wide."""

    ranks: int
    size: int
    seconds: float


class Network(NamedTuple):
    """The latency in seconds and the bandwidth in bytes a second, while all ranks exchange."""

    latency: float
    bandwidth: float

    def seconds(self, traffic: Traffic) -> float:
        return traffic.messages * self.latency + traffic.size / self.bandwidth


def work(size: int) -> float:
    """Return what the time of a 2-D FFT of this width is proportional to."""
    return size**2 * math.log2(size)


@dataclass(frozen=True)
class ScalingModel:
    """Predicts the time of an iteration, from that on one rank and from the network.

    An iteration is the planes that a rank works on, the teams' broadcast, and one reduction.
    """

    case: TimedCase
    seconds_per_work: float
    network: Network

    @classmethod
    def fitted(cls, case: TimedCase, alone: Timing, network: Network) -> "ScalingModel":
        """Return the model that reproduces a timing on one rank."""
        return cls(case, alone.seconds / work(alone.size), network)

    def seconds(self, size: int, ranks: int) -> float:
        """Return the predicted time of one iteration, on a grid `size` pixels wide."""
        workload = self.case.workload(size)
        teams = workload.teams(ranks)
        total = 2 * self.network.seconds(workload.broadcast(ranks, teams))
        for planes, sharing in workload.shares(ranks, teams):
            compute = self.seconds_per_work * work(size) / workload.planes / sharing
            total += planes * self._plane_seconds(workload, compute, planes, sharing)
        return total + math.log2(ranks) * self.network.latency

    def _plane_seconds(self, workload: Workload, compute: float, planes: int, ranks: int) -> float:
        """Return the time for one plane, of which `compute` seconds are arithmetic.

        The transforms and the two exchanges overlap, but for one batch of the shorter.
        """
        message_bytes, one_way = workload.half_transformed / ranks**2, workload.exchange(ranks)
        batches, together = batch_count(message_bytes), planes_per_message(planes, message_bytes)
        messages = one_way.messages * (batches + batches**2) / together
        transfer = self.network.seconds(Traffic(messages, 2 * one_way.size))
        return max(compute, transfer) + min(compute, transfer) / batches


def rank_counts(most: int) -> list[int]:
    """Return the numbers of ranks to time: the powers of two up to `most`, and that itself."""
    return sorted({most, *(1 << power for power in range(most.bit_length()))})


def weak_size(size: int, ranks: int) -> int:
    """The width, of those that FFTs like, at which each rank has about `size**2` pixels."""
    widths = (odd << power for odd in (1, 3, 5, 7) for power in range(2, 24))
    return size if ranks == 1 else min(widths, key=lambda n: abs(n - size * math.sqrt(ranks)))


def time_iteration(comm: Communicator, ranks: int, size: int, case: TimedCase) -> Timing:
    """Time one iteration on the first `ranks` ranks, while the others wait. Collective."""
    takes_part = comm.rank < ranks
    group, seconds = comm.split(takes_part), 0.0
    try:
        with comm.together():
            if takes_part:
                seconds = least_time(group, case.iteration(size, group))
    finally:
        group.free()
    return Timing(ranks, size, comm.broadcast(seconds))


def measure_network(comm: Communicator) -> Network:
    """Time an exchange of short messages and one of long ones. It needs two ranks or more."""

    def seconds(length: int) -> float:
        sent, received = map(list, np.ones((2, comm.size, length), np.uint8))
        return least_time(comm, lambda: comm.exchange(sent, received), rounds=10)

    others = comm.size - 1
    short, long = seconds(8), seconds(LONG_MESSAGES // others)
    in_transit = max(long - short, 0.1 * long)  # Noise must not make it zero or negative.
    return Network(latency=short / others, bandwidth=LONG_MESSAGES / in_transit)
