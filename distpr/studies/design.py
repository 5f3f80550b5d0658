"""What a study runs, and how its ranks are grouped."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distpr.errors import InputError, count, suggest
from distpr.parallel.communicator import Communicator
from distpr.parallel.memory import GIB, bytes_per_rank
from distpr.precision import PRECISIONS
from distpr.runs.choices import split_recipe_options
from distpr.schema.problem import MemoryNeeds, Plan
from distpr.schema.settings import Settings

LEAST_ROWS = 128
"""A rank with fewer rows than this would spend much of its time exchanging them."""
USABLE_MEMORY = 0.8
"""The share of the free memory that groups are planned to fill, since needs are only estimated."""


@dataclass(frozen=True)
class Design:
    """The trials of a study: every recipe from every start.

    Trial `n` runs recipe `n % recipes` from start `n // recipes`. Each generation has `starts`
    starts, whose numbers go on from those of the one before. `tolerance` is the one that the user
    gave, which then defines success.
    """

    recipes: dict[str, Settings]
    starts: int
    until_successes: int | None
    baseline: str
    tolerance: float | None
    generations: int = 1

    @classmethod
    def of(
        cls,
        given: Settings,
        methods: Sequence[str],
        starts: int,
        until_successes: int | None,
        baseline: str | None,
        generations: int = 1,
    ) -> "Design":
        """Check the user's arguments, and build the design from them."""
        if starts < 1 or (until_successes is not None and until_successes < 1):
            raise InputError("--starts and --until-successes must be 1 or more.")
        if generations < 1:
            raise InputError("--generations counts the first one too. Give 1 or more.")
        if generations > 1 and until_successes is not None:
            raise InputError(
                "--until-successes counts independent starts, and bred ones are not. Give it or "
                "--generations."
            )
        shared = given.changed(start="random").resolved()
        recipes = dict(split_recipe_options(text, shared) for text in methods)
        if len(recipes) < len(methods):
            raise InputError("Two recipes have the same name. Give each --method once.")
        if baseline is not None and baseline not in recipes:
            raise InputError(
                f"The baseline '{baseline}' is not a --method. {suggest(baseline, recipes)}"
            )
        return cls(
            recipes,
            starts,
            until_successes,
            baseline or next(iter(recipes)),
            given.tolerance or None,
            generations,
        )

    @property
    def settings(self) -> Settings:
        """The first recipe's settings. Those that concern the model are the same for all."""
        return next(iter(self.recipes.values()))

    @property
    def trials(self) -> int:
        return self.generations * self.trials_per_generation

    @property
    def trials_per_generation(self) -> int:
        return self.starts * len(self.recipes)

    def generation(self, number: int) -> int:
        return number // self.trials_per_generation

    def label(self, number: int) -> str:
        """Return the label of the recipe that a trial runs."""
        return list(self.recipes)[number % len(self.recipes)]

    def start(self, number: int) -> int:
        return number // len(self.recipes)

    def seed(self, number: int) -> int:
        """Return a trial's seed, with which `solve --seed` repeats it."""
        sequence = np.random.SeedSequence([self.settings.seed or 0, self.start(number)])
        return int(sequence.generate_state(1, np.uint64)[0]) >> 11  # A double holds it exactly.


def count_groups(
    design: Design, plan: Plan, needs: MemoryNeeds, comm: Communicator, asked: int | None
) -> int:
    """Return how many groups the ranks form. `asked` is the user's number of ranks for each.

    By default there are as many as memory allows, since groups exchange nothing with each other. If
    that leaves groups without a trial, they merge as far as the grid is worth splitting.
    """
    available = bytes_per_rank(comm)
    real = PRECISIONS[design.settings.precision].real.itemsize

    def need(size: int) -> float:
        return real * plan.reals(size, needs) / size

    fitting = (size for size in range(1, comm.size) if need(size) <= USABLE_MEMORY * available)
    least = next(fitting, comm.size)
    if asked is None:
        at_once = design.trials_per_generation
        worthwhile = min(comm.size // at_once, plan.lines // LEAST_ROWS)
        return comm.size // max(least, worthwhile)
    if not 1 <= asked <= comm.size:
        raise InputError(
            f"--ranks-per-trial is {asked}, but the job has {count(comm.size, 'rank')}. "
            f"Give a number from 1 to {comm.size}, or launch more ranks."
        )
    if need(asked) > available:
        raise InputError(
            f"Groups of {asked} need {need(asked) / GIB:.1f} GiB of memory for each rank, and "
            f"{available / GIB:.1f} GiB is available. Raise --ranks-per-trial to {least}."
        )
    return comm.size // asked
