"""Sweeping all images at one point, on teams of ranks that each take whole planes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from distpr.fitting.terms import ImageTerm, Sweep
from distpr.misfits.measured import Measured
from distpr.parallel.memory import bytes_per_rank
from distpr.parallel.slabs import Slabs, add_rows, take_rows
from distpr.transform.pipeline import Pipeline, PlaneSweep

SweptImage = tuple[ImageTerm, Sweep, float]
"""An image, what to apply to it, and the factor on what comes back."""

MOST_MEMORY = 0.5
"""The share of the free memory that a team's copies may take. The method needs the rest."""


class PlaneSharing:
    """Sweeps a fit's images, on teams of ranks where that saves traffic.

    Every method is collective. The teams are formed when they are first needed.
    """

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._team: Team | None = None
        self._has_decided = False

    def add_swept(self, images: Sequence[SweptImage], x: np.ndarray, out: np.ndarray) -> None:
        """`ImageTerm.add_swept` for each image. `out` must not be `x`."""
        pipeline = self._pipeline
        if not self._has_decided:
            self._team, self._has_decided = _form_team(pipeline, len(images)), True
        if self._team is not None:
            shared = len(images) - len(images) % self._team.count
            self._team.add_swept(images[:shared], x, out)
            images = images[shared:]
        pipeline.sweep_planes(x, out, [plane_sweep(*each) for each in images])

    def forget_phasors(self) -> None:
        """Drop the teams' copies of the planes. Call this after changing a phasor in place."""
        if self._team is not None:
            self._team.copies.clear()


def plane_sweep(image: ImageTerm, sweep: Sweep, factor: float) -> PlaneSweep:
    """Return what the pipeline needs to do `ImageTerm.add_swept`."""
    assert image.phasor is not None
    return PlaneSweep(
        image.phasor, image.bins.around(sweep.against(image.data, image.sums)), factor
    )


def _form_team(pipeline: Pipeline, planes: int) -> "Team | None":
    """Return this rank's team, or None if teams do not pay or do not fit in memory.

    Teams change the order of a sum, so a reproducible run has none.
    """
    comm, workload = pipeline.comm, pipeline.workload(planes)
    count = workload.teams(comm.size)
    every_rank_has_pixels = all(pipeline.pixels.spans)
    if count == 1 or pipeline.planner.reproducible or not every_rank_has_pixels:
        return None
    needed = workload.copies(comm.size, count)
    return Team(pipeline, count) if needed < MOST_MEMORY * bytes_per_rank(comm) else None


class Team:
    """This rank's team, one of `count`. Of every `count` planes in turn, each team takes one."""

    def __init__(self, everyone: Pipeline, count: int) -> None:
        comm, self._everyone, self.count = everyone.comm, everyone, count
        self._size = comm.size // count
        self._number = comm.rank // self._size
        members = comm.split(self._number)
        comm.held.callback(members.free)
        planner = replace(everyone.planner, comm=members)
        self._pipeline = Pipeline(everyone.y, everyone.x, planner, everyone.binning)
        self.copies: dict[tuple[int, int], tuple[ImageTerm, ImageTerm]] = {}
        """For each turn, by the identity of its first image's arrays: that image, and our copy."""

    def add_swept(self, images: Sequence[SweptImage], x: np.ndarray, out: np.ndarray) -> None:
        """Do `PlaneSharing.add_swept` for a number of images that the teams divide evenly."""
        turns = [images[first : first + self.count] for first in range(0, len(images), self.count)]
        copies = [self._copy([image for image, _, _ in turn]) for turn in turns]
        mine = [turn[self._number] for turn in turns]
        rows, wanted = self._everyone.rows, self._pipeline.rows.spans * self.count
        field = take_rows(x, rows, wanted)
        total = np.zeros_like(field)
        sweeps = [plane_sweep(copy, *each[1:]) for copy, each in zip(copies, mine, strict=True)]
        self._pipeline.sweep_planes(field, total, sweeps)
        add_rows(total, wanted, out, rows)

        # Only the totals of the sums are ever used, so one line can stand for a rank's share.
        for image, _, _ in images:
            image.sums.fill(0)
        for copy, (image, _, _) in zip(copies, mine, strict=True):
            image.sums[:, 0] = copy.sums.sum(axis=1)
        self._everyone.transforms += 2 * len(images)

    def _copy(self, turn: list[ImageTerm]) -> ImageTerm:
        """Deal out these images, one to each team, and return this team's."""
        key = id(turn[0].phasor), id(turn[0].data)
        if key not in self.copies:
            dealt = [self._hand_over(image, team) for team, image in enumerate(turn)]
            self.copies[key] = turn[0], ImageTerm(self._pipeline, *dealt[self._number], 1.0)
        return self.copies[key][1]

    def _hand_over(self, image: ImageTerm, team: int) -> tuple[np.ndarray, Measured]:
        """An image's phasor and data, which are empty on the other teams."""
        comm, everyone, own = self._everyone.comm, self._everyone, self._pipeline

        def moved(slab: np.ndarray, old: Slabs, new: Slabs) -> np.ndarray:
            wanted = [range(0)] * comm.size
            wanted[team * self._size : (team + 1) * self._size] = new.spans
            return take_rows(slab, old, wanted)

        def of_pixels(lines: np.ndarray) -> np.ndarray:
            # Uniform weights or offsets are stored as a single line, which every rank has.
            is_one_for_all = max(comm.gather_all(len(lines))) == 1 < len(everyone.pixels.spans[0])
            return lines if is_one_for_all else moved(lines, everyone.pixels, own.pixels)

        assert image.phasor is not None
        data = replace(
            image.data,
            amplitudes=of_pixels(image.data.amplitudes),
            weights=of_pixels(image.data.weights),
            offsets=of_pixels(image.data.offsets),
        )
        return moved(image.phasor, everyone.rows, own.rows), data
