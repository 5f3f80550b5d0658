"""A distributed transform, a pointwise step and the adjoint transform, in three stages."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol

import numpy as np

from distpr.parallel.slabs import Slabs, cut
from distpr.transform.lines import Lines
from distpr.transform.planner import Planner

Visitor = Callable[[np.ndarray, int, int], None]
"""Called as `visit(block, start, stop)`. Line `i` of the block begins with this rank's line
`start + i` of an array, and may be overwritten."""

LEAST_LANE = 1 << 16
"""The fewest samples in a stage that repay the waking of a thread."""

Blocks = list[tuple[int, int]]
Lane = tuple[Lines, Blocks]
"""A thread's own plans, and its share of this rank's blocks."""


class Midway(Protocol):
    """Holds the half-transformed array, which is filled by rows and read by columns, or back."""

    def store_rows(self, block: np.ndarray, start: int, stop: int) -> None: ...
    def fetch_rows(self, block: np.ndarray, start: int, stop: int) -> None: ...
    def store_columns(self, block: np.ndarray, start: int, stop: int) -> None: ...
    def fetch_columns(self, block: np.ndarray, start: int, stop: int) -> None: ...
    def rows_to_columns(self) -> None: ...
    def columns_to_rows(self) -> None: ...


class Stages:
    """The unknown is held in `rows`, and its transform is seen in `columns` of length `depth`.

    The transform exists one block at a time. Call `send`, then `look` or `alter`; after `alter`,
    call `add_back` or `receive`. A subclass says what `factor` multiplies the unknown by.

    `pixels` splits the columns of a detector whose pixels each cover `binning` samples across.
    """

    rows: Slabs
    columns: Slabs
    pixels: Slabs
    depth: int
    binning = 1
    sent: np.ndarray | None = None
    """The field that `relay` has sent, until the next stage uses it."""
    _exchange: Midway
    _row_lanes: list[Lane]
    _column_lanes: list[Lane]

    def __init__(self, planner: Planner) -> None:
        self.comm, self.precision, self.transforms = planner.comm, planner.precision, 0
        self._planner = planner
        self._pool = ThreadPoolExecutor(planner.threads - 1) if planner.threads > 1 else None

    def _filler(self, field: np.ndarray, factor: Any) -> Visitor:
        raise NotImplementedError

    def _adder(self, out: np.ndarray, factor: Any, weight: float) -> Visitor:
        raise NotImplementedError

    def send(self, field: np.ndarray, factor: Any) -> None:
        """Stage one: transform the rows of `field * factor`, and deal out the columns."""
        self._visit_rows(None, self._filler(field, factor))

    def look(self, visit: Visitor) -> None:
        """Stage two, one way: finish the transform and show it to the visitor."""
        self._visit_columns(visit, returning=False)

    def alter(self, visit: Visitor) -> None:
        """Stage two, both ways: also start the adjoint transform of what the visitor leaves."""
        self._visit_columns(visit, returning=True)

    def receive(self, take: Visitor) -> None:
        """Stage three: finish the adjoint transform, and hand over its rows, yet to be scaled."""
        self._visit_rows(take, None)

    def relay(self, take: Visitor, field: np.ndarray, factor: Any) -> None:
        """`receive` and the next `send` in one pass, where `take` updates the field's rows."""
        self._visit_rows(take, self._filler(field, factor))
        self.sent = field

    def add_back(self, out: np.ndarray, factor: Any, weight: float) -> None:
        """Stage three, adding `weight` times the adjoint of `send` to `out`."""
        self.receive(self._adder(out, factor, weight))

    def new_columns(self) -> np.ndarray:
        return np.empty((len(self.columns.mine), self.depth), self.precision.complex)

    def transformed(
        self, field: np.ndarray, factor: Any, out: np.ndarray | None = None
    ) -> np.ndarray:
        """This rank's columns of the transform, all at once."""
        columns = self.new_columns() if out is None else out

        def keep(block: np.ndarray, start: int, stop: int) -> None:
            columns[start:stop] = block[: stop - start, : self.depth]

        self.send(field, factor)
        self.look(keep)
        return columns

    def add_adjoint(self, columns: np.ndarray, out: np.ndarray, factor: Any) -> None:
        """Add to `out` the adjoint of `transformed`."""

        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                lines.spectrum[: stop - start, : self.depth] = columns[start:stop]
                lines.backward()
                self._exchange.store_columns(lines.result, start, stop)

        self._run(work, self._column_lanes)
        self.add_back(out, factor, 1.0)

    def _visit_rows(self, take: Visitor | None, fill: Visitor | None) -> None:
        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                if take is not None:
                    self._exchange.fetch_rows(lines.spectrum, start, stop)
                    lines.backward()
                    take(lines.result, start, stop)
                if fill is not None:
                    fill(lines.source, start, stop)
                    lines.forward()
                    self._exchange.store_rows(lines.spectrum, start, stop)

        self.sent = None
        if take is not None:
            self._exchange.columns_to_rows()
            self.transforms += 1
        self._run(work, self._row_lanes)
        if fill is not None:
            self._exchange.rows_to_columns()

    def _visit_columns(self, visit: Visitor, *, returning: bool) -> None:
        self.sent = None

        def work(lines: Lines, blocks: Blocks) -> None:
            for start, stop in blocks:
                self._exchange.fetch_columns(lines.source, start, stop)
                lines.forward()
                visit(lines.spectrum, start, stop)
                if returning:
                    lines.backward()
                    self._exchange.store_columns(lines.result, start, stop)

        self._run(work, self._column_lanes)
        self.transforms += 1

    def _run(self, work: Callable[[Lines, Blocks], None], lanes: list[Lane]) -> None:
        helpers = [self._pool.submit(work, *lane) for lane in lanes[1:]] if self._pool else []
        work(*lanes[0])
        for helper in helpers:
            helper.result()

    def _lanes(self, slabs: Slabs, plan: Callable[[], Lines]) -> list[Lane]:
        work = len(slabs.spans[0]) * self.depth
        threads = max(1, min(self._planner.threads, work // LEAST_LANE))
        plans = self._planner.prepare(lambda: [plan() for _ in range(threads)])
        runs = cut(range(len(slabs.mine)), len(plans[0].source))
        blocks = [(run.start, run.stop) for run in runs]
        edges = [len(blocks) * thread // threads for thread in range(threads + 1)]
        return [(lines, blocks[edges[i] : edges[i + 1]]) for i, lines in enumerate(plans)]
