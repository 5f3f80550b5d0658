"""One job's work on a study, from its checkpoint, if there is one, to its file."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path

from distpr.errors import InputError, Interrupted
from distpr.parallel.communicator import Communicator
from distpr.parallel.signals import StopRequests, listening
from distpr.results.checkpoints import checkpoint_path, discard_checkpoint
from distpr.results.ledger import Folder, Journal, Trial, open_journal
from distpr.results.slab_file import create_slab_file
from distpr.results.study import write_study
from distpr.runs.choices import HOW_IT_RUNS, memory_needs
from distpr.runs.outputs import is_finished, require_output, stamp
from distpr.runs.solver import Solver, load_model, plan_within_memory
from distpr.runs.watchdog import Watchdog
from distpr.schema.fingerprint import Fingerprint, fingerprint
from distpr.schema.problem import Plan, Problem
from distpr.studies.agenda import KEPT, KEPT_FOR_GROUPS, Agenda, StudyProgress, best_of
from distpr.studies.breeding import count_parents, set_parents_aside
from distpr.studies.comparison import KeptAnswers
from distpr.studies.conclusion import conclude
from distpr.studies.design import Design, count_groups
from distpr.studies.driver import Driver, RemoteDriver, TrialSource
from distpr.studies.group import Group
from distpr.studies.grouping import referee_of

FEW_RANKS = 8
"""Up to this many ranks, all groups set up at once: waiting would cost more than it saves."""


@dataclass(frozen=True)
class Campaign:
    """Runs a study on all ranks of a job, and writes it to `path`."""

    problem: Problem
    design: Design
    comm: Communicator
    path: Path
    progress: Callable[[StudyProgress], None]

    @property
    def folder(self) -> Folder:
        return Folder(checkpoint_path(self.path))

    def run(
        self, ranks_per_trial: int | None, *, overwrite: bool, resume: bool, listen: bool
    ) -> None:
        """Split the ranks into groups, run the trials that are left, and write the study.

        If `listen`, a stop signal saves the trials in progress and raises `Interrupted`.
        """
        comm, design = self.comm, self.design
        with (
            listening() if listen else nullcontext(StopRequests()) as requests,
            ExitStack() as held,
        ):
            comm.on_root(
                lambda: require_output(
                    self.path, self.problem, design.settings, overwrite=overwrite, resume=resume
                )
            )
            needs = memory_needs(self.problem, *design.recipes.values())
            plan = plan_within_memory(self.problem, design.settings, needs, comm)
            groups = count_groups(design, plan, needs, comm, ranks_per_trial)
            work = self._fingerprint()
            whole = work | {"study": f"{design.starts} {design.baseline}"}
            if design.generations > 1:
                whole["--generations"] = str(design.generations)
            may_be_done = resume and not overwrite
            is_done = may_be_done and comm.on_root(lambda: is_finished(self.path, whole))
            if not is_done:
                colours = [rank * groups // comm.size for rank in range(comm.size)]
                group = comm.split(colours[comm.rank])
                held.callback(group.free)
                solvers = self._set_up(plan, group)
                journal = self._open_journal(held, work, resume=resume)
                leaders = [colours.index(colour) for colour in range(1, groups)]
                watchdog = Watchdog(group, requests, design.settings)
                watchdog.expect(max(each.state_bytes for each in solvers.values()), groups)
                for generation in range(design.generations):
                    end = self._run_trials(group, solvers, journal, leaders, watchdog, generation)
                with comm.together():
                    if colours[comm.rank] == 0:
                        self._write(group, solvers, journal, end, whole, overwrite=overwrite)
        comm.on_root(lambda: discard_checkpoint(self.path))

    def _fingerprint(self) -> Fingerprint:
        """Return what identifies this work, for a checkpoint to be checked against.

        It leaves out the number of starts, which a resumed study of one generation may raise.
        """
        work = fingerprint(self.problem, self.comm) | {"--method": repr(list(self.design.recipes))}
        work["--until-successes"] = str(self.design.until_successes)
        if self.design.generations > 1:
            work["--starts, with --generations,"] = str(self.design.starts)
        for label, settings in self.design.recipes.items():
            own = fingerprint(settings, self.comm, HOW_IT_RUNS)
            work |= {f"{key} of {label}": digest for key, digest in own.items()}
        return work

    def _set_up(self, plan: Plan, group: Communicator) -> dict[str, Solver]:
        """Return a solver for each recipe, by its label. Those that can share a model do."""

        def load() -> dict[str, Solver]:
            recipes, kind = self.design.recipes, self.problem.model_label
            kinds = {kind(each): each for each in reversed(recipes.values())}
            models = {name: load_model(plan, each, group) for name, each in kinds.items()}
            return {
                k: Solver(self.problem, each, models[kind(each)]) for k, each in recipes.items()
            }

        # On many ranks the first group compiles and plans, and the others then find that cached.
        is_in_first_group = self.comm.rank == group.rank
        early = self.comm.size <= FEW_RANKS or is_in_first_group
        with self.comm.together():
            solvers = load() if early else None
        with self.comm.together():
            return solvers or load()

    def _open_journal(self, held: ExitStack, work: Fingerprint, *, resume: bool) -> Journal | None:
        """Open the journal of finished trials on rank 0. The other ranks get None."""
        journal = None
        with self.comm.together():
            if self.comm.is_root:
                if not resume:
                    discard_checkpoint(self.path)
                journal = held.enter_context(open_journal(self.folder.path, work))
        if not all(self.comm.gather_all(self.folder.path.is_dir())):
            raise InputError(
                f"Not every rank sees {self.folder.path}. Write to a shared file system."
            )
        return journal

    def _run_trials(
        self,
        group: Communicator,
        solvers: dict[str, Solver],
        journal: Journal | None,
        leaders: list[int],
        watchdog: Watchdog,
        generation: int,
    ) -> int:
        """Run one generation's trials, and return how many the study then has."""
        agenda: Agenda | None = None
        source: TrialSource | None = None
        with self.comm.together():
            if journal is not None:
                agenda = self._agenda(solvers, journal, generation)
                source = Driver(agenda, self.comm.mpi, leaders)
        if self.comm.rank in leaders and self.comm.mpi is not None:
            source = RemoteDriver(self.comm.mpi)
        Group(group, self.design, solvers, self.folder, watchdog, source).work()
        watchdog.pause()

        complete, finished, end = self.comm.broadcast(
            agenda and (agenda.is_complete, agenda.finished, agenda.end)
        )
        if not complete:
            planned = end if self.design.generations == 1 else self.design.trials
            raise Interrupted(
                f"Stopped with {finished} of {planned} trials finished, which {self.folder.path} "
                "holds with those in progress. Run the same command with --resume to continue."
            )
        return end

    def _agenda(self, solvers: dict[str, Solver], journal: Journal, generation: int) -> Agenda:
        """Return a generation's agenda. A later generation first gets its parents."""
        if generation:
            size = self.design.trials_per_generation
            best = self._kept(journal.trials, generation * size, self.folder.numbers("kept"))
            parents = [trial.number for trial in best[: count_parents(size)]]
            set_parents_aside(self.folder, generation, parents)
        is_grouped = any(referee_of(solver.model) for solver in solvers.values())
        kept = KEPT_FOR_GROUPS if is_grouped else KEPT
        return Agenda(
            self.design, journal, self.folder, self.progress, generation=generation, kept=kept
        )

    @staticmethod
    def _kept(finished: dict[int, Trial], end: int, on_disk: set[int]) -> list[Trial]:
        """Return the trials numbered under `end` whose fields are on disk, best first."""
        return best_of((finished[number] for number in on_disk if number < end), len(on_disk))

    def _write(
        self,
        group: Communicator,
        solvers: dict[str, Solver],
        journal: Journal | None,
        end: int,
        whole: Fingerprint,
        *,
        overwrite: bool,
    ) -> None:
        """Compare the best answers and write the study's file, on the first group."""
        finished = group.broadcast(journal and journal.trials)
        kept = self._kept(finished, end, group.on_root(lambda: self.folder.numbers("kept")))
        comparison = KeptAnswers(self.design, solvers, self.folder).compare(kept)
        study = conclude(finished, end, self.design, comparison)
        with create_slab_file(self.path, group, overwrite=overwrite) as file:
            write_study(
                study, lambda row: journal.history(row) if journal else [], self.comm.size, file
            )
            file.set_attributes(stamp(whole))
