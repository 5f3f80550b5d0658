"""Generations: starts that are bred from the best answers so far."""

import shutil
from collections.abc import Sequence

from distpr.results.atomic import atomically
from distpr.results.checkpoints import read_run
from distpr.results.ledger import Folder
from distpr.runs.solver import Solver
from distpr.solvers.loop import Run

MOST_PARENTS = 5
"""The parents of a generation. More keep variety, and fewer press on from the best."""
MUTATION = 0.3
"""The norm of a bred start's random part, relative to that of the inherited one."""


def count_parents(trials: int) -> int:
    """Return how many of a generation's trials breed: the better half, within bounds."""
    return max(1, min(MOST_PARENTS, trials // 2))


def set_parents_aside(folder: Folder, generation: int, best: Sequence[int]) -> None:
    """Copy these trials' answers, which their children may push out of the kept ones.

    The list is written last, so a generation that has one has all its parents.
    """
    if folder.parents(generation).exists():
        return
    for number in best:
        with atomically(folder.parent(number), overwrite=True) as draft:
            shutil.copyfile(folder.kept(number), draft)
    with atomically(folder.parents(generation), overwrite=True) as draft:
        draft.write_text(" ".join(map(str, best)))
    for number in folder.numbers("parent") - set(best):
        folder.parent(number).unlink()


def parents_of(folder: Folder, generation: int) -> list[int]:
    """Return the numbers of the trials that a generation is bred from, best first."""
    return [int(each) for each in folder.parents(generation).read_text().split()]


def breed(solver: Solver, folder: Folder, parents: Sequence[int], start: int, seed: int) -> Run:
    """Return a run that starts from a parent, with a random part added. Collective.

    The starts take the parents in turn. Where answers can be aligned, the parent is first averaged
    with the best, whose support and blur the child inherits: the guided search of Chen et al.,
    Phys. Rev. B 76 (2007) 064113.
    """
    model, space = solver.model, solver.model.space
    parent = read_run(folder.parent(parents[start % len(parents)]), space)
    x = parent.state.x
    if model.ambiguities is not None:
        parent = read_run(folder.parent(parents[0]), space)
        model.ambiguities.align(x, parent.state.x)
        space.combine(x, (0.5, x), (0.5, parent.state.x))
        space.release(parent.state.x)
    noise = model.first_guess("random", seed)
    inherited, random = space.inner((x, x), (noise, noise))
    child = Run.at(space.combine(x, (1, x), (MUTATION * (inherited / random) ** 0.5, noise)))
    space.release(noise)
    child.mask, child.choices = parent.mask, parent.choices
    return child
