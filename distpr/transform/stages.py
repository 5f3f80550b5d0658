"""A distributed transform, a pointwise step and the adjoint transform, in three stages."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from distpr.parallel.slabs import Slabs, cut
from distpr.transform.lines import Lines
from distpr.transform.passes import Producer, Side
from distpr.transform.planner import Planner

Visitor = Callable[[np.ndarray, int, int], None]
"""Called as `visit(block, start, stop)`. Line `i` of the block begins with this rank's line
`start + i` of an array, and may be overwritten."""

LEAST_THREAD_WORK = 1 << 16
"""The fewest samples in a stage that repay the waking of a thread."""

BlockWork = Callable[[Lines, int, int], None]
"""Called as `work(plans, start, stop)` for each block of this rank's lines."""


class HalfTransformed(Protocol):
    """Holds the array between the stages. It is filled by rows and read by columns, or back.

    The two moves take the function that fills the array, so that they can overlap with it. Outside
    them, the array can be touched only within `pass_over`: see `passes`.
    """

    @property
    def store_rows(self) -> Visitor: ...
    @property
    def fetch_rows(self) -> Visitor: ...
    @property
    def store_columns(self) -> Visitor: ...
    @property
    def fetch_columns(self) -> Visitor: ...
    @property
    def rows_to_columns(self) -> Callable[[Producer], None]: ...
    @property
    def columns_to_rows(self) -> Callable[[Producer], None]: ...
    @property
    def pass_over(self) -> Callable[[Side], AbstractContextManager[None]]: ...
    @property
    def advance(self) -> Callable[[], None]: ...


class Stages:
    """The base of the distributed transforms, which visit their result a block at a time.

    The unknown is held in `rows`, and its transform is seen in `columns` of length `depth`.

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
    _half: HalfTransformed
    _row_plans: list[Lines]
    """The plans for a block of rows, one for each thread."""
    _column_plans: list[Lines]
    """The plans for a block of columns, one for each thread."""

    def __init__(self, planner: Planner) -> None:
        self.comm, self.precision, self.transforms = planner.comm, planner.precision, 0
        self.planner = planner
        self._pool = ThreadPoolExecutor(planner.threads - 1) if planner.threads > 1 else None

    def _filler(self, field: np.ndarray, factor: Any) -> Visitor:
        """Return a visitor that fills a block with the rows of `field * factor`."""
        raise NotImplementedError

    def _adder(self, out: np.ndarray, factor: Any, weight: float) -> Visitor:
        """Return a visitor that adds `weight` times the adjoint of that filling to `out`."""
        raise NotImplementedError

    def send(self, field: np.ndarray, factor: Any) -> None:
        """Stage one: transform the rows of `field * factor`, and deal out the columns."""
        self._visit_rows(None, self._filler(field, factor))

    def send_filled(self, fill: Visitor) -> None:
        """Stage one, on blocks of rows that the visitor fills."""
        self._visit_rows(None, fill)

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
        """Return an array `[column, depth]`, of arbitrary content, for this rank's columns."""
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

        def fill(block: np.ndarray, start: int, stop: int) -> None:
            block[: stop - start, : self.depth] = columns[start:stop]

        self.return_filled(fill)
        self.add_back(out, factor, 1.0)

    def return_filled(self, fill: Visitor) -> None:
        """Stage two, back only: start the adjoint transform of columns that the visitor fills."""

        def work(lines: Lines, start: int, stop: int) -> None:
            fill(lines.spectrum, start, stop)
            lines.backward()
            self._half.store_columns(lines.result, start, stop)

        self._half.columns_to_rows(self._in_blocks(work, self._column_plans, self._half))

    def _visit_rows(self, take: Visitor | None, fill: Visitor | None) -> None:
        """Pass over the rows: `take` ends an adjoint transform, and `fill` begins the next."""

        def work(lines: Lines, start: int, stop: int) -> None:
            if take is not None:
                self._half.fetch_rows(lines.spectrum, start, stop)
                lines.backward()
                take(lines.result, start, stop)
            if fill is not None:
                fill(lines.source, start, stop)
                lines.forward()
                self._half.store_rows(lines.spectrum, start, stop)

        self.sent = None
        if take is not None:
            self.transforms += 1
        if fill is None:
            self._read("rows", work, self._half)
        else:
            self._half.rows_to_columns(self._in_blocks(work, self._row_plans, self._half))

    def _visit_columns(self, visit: Visitor, *, returning: bool) -> None:
        def work(lines: Lines, start: int, stop: int) -> None:
            self._half.fetch_columns(lines.source, start, stop)
            lines.forward()
            visit(lines.spectrum, start, stop)
            if returning:
                lines.backward()
                self._half.store_columns(lines.result, start, stop)

        self.sent = None
        self.transforms += 1
        if returning:
            self._half.columns_to_rows(self._in_blocks(work, self._column_plans, self._half))
        else:
            self._read("columns", work, self._half)

    def _read(self, side: Side, work: BlockWork, half: HalfTransformed) -> None:
        """Do the work on all of this rank's rows, or columns, in a pass that moves nothing."""
        lines = self.rows if side == "rows" else self.columns
        plans = self._row_plans if side == "rows" else self._column_plans
        with half.pass_over(side):
            self._in_blocks(work, plans, half)(range(len(lines.mine)))

    def _in_blocks(self, work: BlockWork, plans: list[Lines], half: HalfTransformed) -> Producer:
        """A function that does the work on a range of lines, shared among the threads."""

        def on_thread(lines: Lines, blocks: list[range]) -> None:
            for block in blocks:
                work(lines, block.start, block.stop)
                if lines is plans[0]:  # Only the main thread calls MPI.
                    half.advance()

        def produce(span: range) -> None:
            blocks = list(cut(span, len(plans[0].source)))
            edges = [len(blocks) * thread // len(plans) for thread in range(len(plans) + 1)]
            shares = [blocks[start:stop] for start, stop in pairwise(edges)]
            others = self._pool.map(on_thread, plans[1:], shares[1:]) if self._pool else ()
            try:
                on_thread(plans[0], shares[0])
            finally:
                list(others)

        return produce

    def _plan_for_threads(self, slabs: Slabs, plan: Callable[[], Lines]) -> list[Lines]:
        """Return a set of plans for each thread that has enough work."""
        work = len(slabs.spans[0]) * self.depth
        threads = max(1, min(self.planner.threads, work // LEAST_THREAD_WORK))
        return self.planner.prepare(lambda: [plan() for _ in range(threads)])

    @property
    def _block_sizes(self) -> tuple[int, int]:
        """How many rows, and how many columns, are transformed at once."""
        return len(self._row_plans[0].source), len(self._column_plans[0].source)
