"""Handing out trials. Rank 0 keeps the agenda, and answers the other groups between iterations.

A group's leader sends a report whenever it is free, and gets an assignment, or None to leave.
A None that comes while it is busy dismisses it early, and also answers its next report.
"""

from __future__ import annotations

import time
from typing import TYPE_CHECKING, NamedTuple, Protocol

from distpr.results.ledger import Trial
from distpr.studies.agenda import Agenda, Assignment

if TYPE_CHECKING:
    from mpi4py import MPI

IDLE_SECONDS = 0.001
"""How long rank 0 sleeps between looks for reports, once it has no trial of its own."""


class Report(NamedTuple):
    """What a group did with its last assignment. The first report is empty."""

    trial: Trial | None = None
    history: list[float] | None = None
    interrupted: bool = False


class TrialSource(Protocol):
    """Where a group's leader gets its work."""

    def next_assignment(self, report: Report) -> Assignment | None:
        """Report on the last trial, and return the next one, or None to leave."""

    def is_dismissed(self) -> bool:
        """Whether the group should give up its trial. It is asked between iterations."""


class RemoteDriver:
    """The `TrialSource` of every group but the first, which asks rank 0 by messages."""

    def __init__(self, mpi: MPI.Intracomm) -> None:
        self._mpi = mpi

    def next_assignment(self, report: Report) -> Assignment | None:
        self._mpi.send(report, 0)
        return self._mpi.recv(source=0)

    def is_dismissed(self) -> bool:
        return self._mpi.iprobe(source=0)


class Driver:
    """Rank 0's `TrialSource`, which also serves `leaders`, the other groups' first ranks."""

    def __init__(self, agenda: Agenda, mpi: MPI.Intracomm | None, leaders: list[int]) -> None:
        self._agenda, self._mpi = agenda, mpi
        self._awaited, self._dismissed = set(leaders), set[int]()
        self._stopping = False

    def next_assignment(self, report: Report) -> Assignment | None:
        assignment = self._answer(report)
        self._serve()
        while assignment is None and self._awaited:
            time.sleep(IDLE_SECONDS)
            self._serve()
        return assignment

    def is_dismissed(self) -> bool:
        self._serve()
        return self._stopping

    def _answer(self, report: Report) -> Assignment | None:
        """Record a report, and return its sender's next assignment."""
        if report.trial is not None:
            self._agenda.record(report.trial, report.history or [])
        self._stopping |= report.interrupted or self._agenda.is_complete
        return None if self._stopping else self._agenda.next()

    def _serve(self) -> None:
        """Answer the reports that are waiting. If the study is ending, dismiss the busy groups."""
        if self._mpi is None:
            return
        from mpi4py import MPI

        status = MPI.Status()
        # A first probe may only set a waiting message in motion.
        while self._awaited and any(self._mpi.iprobe(status=status) for _ in range(2)):
            leader = status.source
            assignment = self._answer(self._mpi.recv(source=leader))
            if leader not in self._dismissed:
                self._mpi.send(assignment, leader)
            if assignment is None:
                self._awaited.remove(leader)
        if self._stopping:
            for leader in self._awaited - self._dismissed:
                self._mpi.send(None, leader)
            self._dismissed |= self._awaited
