"""Comparing a study's best answers: the best result, their agreement, groups and average."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from distpr.fitting.verdict import POOR
from distpr.results.ledger import Folder, Trial
from distpr.results.result import Result
from distpr.results.study import Average, Columns
from distpr.runs.solver import Solver, distance
from distpr.solvers.loop import Run
from distpr.solvers.stopping import StopReason
from distpr.studies.design import Design
from distpr.studies.grouping import Grouping, Referee, group_answers, referee_of

COMPARED = 5
"""How many of the best fields are compared in full, and may be averaged."""
MOST_PICTURES = 6
"""How many groups get a picture of their best answer in the study's file."""


@dataclass(frozen=True)
class Comparison:
    """What the kept answers show.

    Attributes:
        group_of: for each trial that was grouped, by its number, that of its group.
        pictures: of the best answer in each of the first groups.
    """

    best: Result | None = None
    agreement: Columns = field(default_factory=dict)
    average: Average | None = None
    group_of: dict[int, int] = field(default_factory=dict)
    pictures: np.ndarray | None = None


@dataclass(frozen=True)
class KeptAnswers:
    """The best trials' answers on disk, read a few at a time. Every method is collective."""

    design: Design
    solvers: dict[str, Solver]
    folder: Folder

    def compare(self, kept: Sequence[Trial]) -> Comparison:
        """Compare the answers of these trials, which are given best first."""
        if not kept:
            return Comparison()
        if (referee := referee_of(self._solver(kept[0]).model)) is None:
            return self._compare(kept[:COMPARED], None)
        kept, grouping = self._grouped(kept, referee)
        pictures = []
        for place in grouping.leaders[:MOST_PICTURES]:
            x = self._run(kept[place]).state.x
            pictures.append(referee.picture(x))
            self._solver(kept[place]).model.space.release(x)
        return replace(
            self._compare(kept, grouping),
            group_of={t.number: group for t, group in zip(kept, grouping.groups, strict=True)},
            pictures=np.array(pictures),
        )

    def _solver(self, trial: Trial) -> Solver:
        return self.solvers[self.design.label(trial.number)]

    def _run(self, trial: Trial) -> Run:
        """Read a trial's finished run, and leave its model as at the end of that run."""
        solver = self._solver(trial)
        run = solver.resume(self.folder.kept(trial.number))
        solver.adopt_choices(run)
        if solver.task.refinement is not None:
            solver.task.refinement.begin(run.mask)
        return run

    def _grouped(self, kept: Sequence[Trial], referee: Referee) -> tuple[list[Trial], Grouping]:
        """Return the trials in the order of their cost, and their groups.

        They are ranked anew, since a journal of an earlier release holds no costs.
        """
        entries = []
        for trial in kept:
            x = self._run(trial).state.x
            entries.append((referee.cost(x, trial.error), trial, referee.sketch(x)))
            self._solver(trial).model.space.release(x)
        entries.sort(key=lambda entry: (entry[0], entry[1].error, entry[1].number))
        return [each[1] for each in entries], group_answers([each[2] for each in entries], referee)

    def _independent_likenesses(self, kept: Sequence[Trial], grouping: Grouping) -> list[float]:
        """Return each other random start's likeness to the best answer, highest first.

        The likest start is left out: it gave the best answer, or is taken for its ancestor.
        """
        design, by_start = self.design, dict[int, float]()
        for trial, likeness in zip(kept, grouping.likenesses, strict=True):
            if design.generation(trial.number) == 0:
                start = design.start(trial.number)
                by_start[start] = max(likeness, by_start.get(start, 0.0))
        return sorted(by_start.values(), reverse=True)[1:]

    def _compare(self, kept: Sequence[Trial], grouping: Grouping | None) -> Comparison:
        """Describe the best answer, measure the others against it, and average those like it."""
        design, best, solver = self.design, kept[:COMPARED], self._solver(kept[0])
        model, space, run = solver.model, solver.model.space, self._run(kept[0])
        x, distances, correlations = run.state.x, [0.0], [1.0]
        total = space.combine(space.new(), (1, x)) if model.ambiguities else x
        summed = 1
        for place, trial in enumerate(best[1:], start=1):
            rival = self._solver(trial).model
            rival_run = self._solver(trial).resume(self.folder.kept(trial.number))
            other = rival_run.state.x
            with model.field_of(x) as best_field:
                self._solver(trial).adopt_choices(rival_run)
                distances.append(distance(rival, other, best_field))
            solver.adopt_choices(run)
            if model.ambiguities is not None:
                model.ambiguities.align(other, x)
                correlations.append(model.ambiguities.correlation(other, x))
                if grouping is not None and grouping.groups[place] == 0:
                    total, summed = space.combine(total, (1, total), (1, other)), summed + 1
            rival.space.release(other)
        if grouping is not None and (referee := referee_of(model)) is not None:
            referee.note_agreement(design.starts, self._independent_likenesses(kept, grouping))
        solver.settings = solver.settings.changed(seed=best[0].seed)
        result = solver.result(run, StopReason(best[0].stop_reason))
        columns = {
            "trial": [trial.number for trial in best],
            "start": [design.start(trial.number) for trial in best],
            "error": [trial.error for trial in best],
            "distance": distances,
        } | ({"correlation": correlations} if model.ambiguities else {})
        comparison = Comparison(
            best=replace(result, method=design.label(best[0].number)),
            agreement={name: np.array(values) for name, values in columns.items()},
        )
        # The transfer function of objects that are not to be used would claim a resolution.
        if model.ambiguities is None or summed == 1 or result.verdict == POOR:
            return comparison
        space.combine(total, (1 / summed, total))
        prtf, resolution = model.ambiguities.transfer_function(total)
        mean = model.describe(total).maps["field"]
        return replace(comparison, average=Average(summed, resolution, prtf, mean))
