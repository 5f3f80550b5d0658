"""Keeping one run in its checkpoint, from the first stage of `auto` to the last iteration."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from distpr.clock import solving_time
from distpr.errors import Interrupted, count
from distpr.parallel.space import SlabSpace
from distpr.results.checkpoints import (
    OtherUnknowns,
    has_same_unknowns,
    read_milestones,
    write_milestones,
    write_run,
)
from distpr.runs.solver import Solver
from distpr.runs.watchdog import Watchdog
from distpr.schema.fingerprint import Fingerprint
from distpr.solvers.loop import Run
from distpr.solvers.milestones import Milestones


class Checkpointer:
    """Saves a run to the checkpoint at `path`, and resumes from it if it exists.

    Every method is collective. `is_dismissed` tells whether a study has asked this run to stop.
    """

    def __init__(
        self,
        path: Path,
        watchdog: Watchdog,
        work: Fingerprint,
        is_dismissed: Callable[[], bool] = lambda: False,
    ) -> None:
        self._path, self._watchdog, self._work = path, watchdog, work
        self._comm, self._is_dismissed = watchdog.comm, is_dismissed
        self._milestones, self._has_run = Milestones(), False
        if self._comm.on_root(path.exists):
            self._milestones, self._has_run = read_milestones(path, self._comm)
        self._spent: Callable[[], tuple[int, float]] = lambda: (0, 0.0)
        self._space: SlabSpace | None = None
        if not self._has_run:  # Otherwise a stop would replace the run by less.
            self._watch_milestones()

    def _watch_milestones(self) -> None:
        self._milestones.may_stop = self._guard_milestones
        self._milestones.is_overdue = self._watchdog.is_overdue

    @property
    def has_run(self) -> bool:
        """Whether the checkpoint held a run, and not only steps toward its first guess."""
        return self._has_run

    def set_up(self, make_solver: Callable[[], Solver]) -> Solver:
        """Make the solver, with its milestones kept in the checkpoint.

        Loading a problem may be a search of its own, as for the focus of holograms.
        """
        began = solving_time()
        self._spent = lambda: (0, solving_time() - began)
        with self._milestones.in_force():
            return make_solver()

    def first_run(self, solver: Solver, begin: Callable[[], Run]) -> Run:
        """The run in the checkpoint, or else the one that `begin` makes."""
        if self._has_run:
            with suppress(OtherUnknowns):
                return solver.resume(self._path)
        milestones, of_loading = self._milestones, self._milestones.passed
        self._space, has_steps = solver.model.space, len(milestones.reached) > of_loading
        if self._has_run or (has_steps and not has_same_unknowns(self._path, self._space)):
            del milestones.reached[of_loading:]  # They hold unknowns by their places.
            self._watch_milestones()
            solver.model.notes.append("The checkpoint had other unknowns, so the run began again.")
        made, began = solver.model.transforms(), solving_time() - solver.searched
        self._spent = lambda: (solver.model.transforms() - made, solving_time() - began)
        with milestones.in_force():
            run = begin()
        run.ffts, run.seconds = run.ffts + milestones.ffts, run.seconds + milestones.seconds
        self._milestones = Milestones(milestones.reached[:of_loading])
        return run

    def guard(self, solver: Solver, run: Run) -> None:
        """Between two iterations: save the run if that is due, and raise if it must stop."""
        self._ask(
            lambda: write_run(self._path, run, solver.model.space, self._work, self._milestones),
            f"after {count(run.iterations, 'iteration')}",
        )

    def _guard_milestones(self, has_progressed: bool) -> None:
        """Do what `guard` does, on the way to the first guess."""

        def save() -> None:
            earlier, (ffts, seconds) = self._milestones, self._spent()
            now = replace(earlier, ffts=earlier.ffts + ffts, seconds=earlier.seconds + seconds)
            write_milestones(self._path, now, self._space, self._comm, self._work)

        if has_progressed or any(self._comm.gather_all(self._watchdog.is_overdue())):
            steps = count(len(self._milestones.reached), "step")
            self._ask(save, f"after {steps} toward the first guess", is_whole=False)

    def _ask(self, save: Callable[[], None], when: str, *, is_whole: bool = True) -> None:
        """Let the watchdog save if that is due, and raise `Interrupted` if the run must stop."""
        if not self._watchdog.allows_more(save, dismissed=self._is_dismissed(), is_whole=is_whole):
            look = ", or with --so-far FILE to see its answer so far" * is_whole
            raise Interrupted(
                f"Stopped {when}, which {self._path} holds. "
                f"Run the same command with --resume to continue{look}."
            )
