"""The padded grid on which an object's phase lies, and the way from there to its spectrum."""

from collections.abc import Iterator

import numpy as np

from distpr.fitting.prior_kernels import store_recentred
from distpr.holography.matter import kernels
from distpr.holography.planes import Planes
from distpr.parallel.slabs import as_slice, take_rows, transpose
from distpr.parallel.space import SlabSpace
from distpr.schema.stacks import centred
from distpr.transform.stages import Visitor


class ObjectGrid:
    """Transforms between maps on the whole grid and spectra such as the planes take.

    A map is this rank's columns `[x, y]`. A real map's spectrum is half redundant, so the vectors
    of `space` hold only its frequencies from 0 up along x. Every method is collective.

    Attributes:
        frame: the rows and the columns of the grid that the camera sees.
        shares: for each column of a half spectrum, how many of the whole one it stands for.
    """

    def __init__(self, planes: Planes) -> None:
        self.spectrum, pipeline = planes.spectrum, planes.grid_pipeline
        y, x = pipeline.y, pipeline.x
        self.pipeline, self.columns, precision = pipeline, pipeline.columns, pipeline.precision
        self.space = SlabSpace(pipeline.rows, x.inputs // 2 + 1, precision)
        self.frame = tuple(map(centred, self.spectrum.shape, (y.outputs, x.outputs)))
        self.shares = np.where(2 * self.spectrum.frequencies(range(0))[1] % 1 == 0, 1, 2)
        self.shares = self.shares[: self.space.width].astype(precision.real)

        def ramp(across: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return across.astype(precision.complex), along.astype(precision.complex)

        unitary = (y.period * x.period) ** -0.5
        self._centring = ramp(unitary * y.centring()[pipeline.rows.mine], x.centring())
        self._recentring = ramp(x.recentring()[self.columns.mine], y.recentring())
        self._spread, self._turn, self._real_parts, self._set_parts = (
            each.load(pipeline.comm, precision)
            for each in (kernels.spread, store_recentred, kernels.real_parts, kernels.set_parts)
        )

    def new_map(self) -> np.ndarray:
        """Return a real map of arbitrary content."""
        return np.empty((len(self.columns.mine), self.pipeline.depth), self.space.precision.real)

    def frequencies(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield a half spectrum in pieces: their rows' place, and their frequencies y and x."""
        for rows, place in self.space.rows.pieces(self.space.width):
            y, x = self.spectrum.frequencies(rows)
            yield place, y, x[: self.space.width]

    def ramp(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the two factors of the ramp on a block of columns."""
        return self._recentring[0][start:stop], self._recentring[1]

    def send(self, spectrum: np.ndarray, scales: np.ndarray | None = None) -> None:
        """Begin the transform of a whole spectrum, or of a half one times its `scales`."""
        across, along = self._centring

        def fill(block: np.ndarray, start: int, stop: int) -> None:
            rows = spectrum[start:stop]
            if scales is None:
                self._turn(block, rows, across[start:stop], along)
            else:
                self._spread(block, rows, scales[start:stop], across[start:stop], along)

        self.pipeline.send_filled(fill)

    def receive(self, out: np.ndarray, scales: np.ndarray | None = None) -> np.ndarray:
        """End the adjoint of `send`, into `out`, and return that."""
        across, along = self._centring[0].conj(), self._centring[1][: out.shape[1]].conj()

        def take(block: np.ndarray, start: int, stop: int) -> None:
            if scales is None:
                self._turn(out[start:stop], block, across[start:stop], along)
            else:
                self._spread(out[start:stop], block, scales[start:stop], across[start:stop], along)

        self.pipeline.receive(take)
        return out

    def keeper(self, out: np.ndarray) -> Visitor:
        """Return a visitor that stores the real part of the transform in a map."""
        return lambda block, start, stop: self._real_parts(
            out[start:stop], block, *self.ramp(start, stop)
        )

    def set_block(
        self, block: np.ndarray, real: np.ndarray, imaginary: np.ndarray, start: int
    ) -> None:
        """Make a block stand for these columns of a complex map, which begin at `start`."""
        self._set_parts(block, real, imaginary, *self.ramp(start, start + len(real)))

    def real_map(self, spectrum: np.ndarray, scales: np.ndarray | None = None) -> np.ndarray:
        """Return the real part of the transform of what `send` takes, as a new map."""
        values = self.new_map()
        self.send(spectrum, scales)
        self.pipeline.look(self.keeper(values))
        return values

    def analyse(self, values: np.ndarray, scales: np.ndarray) -> np.ndarray:
        """Return the adjoint of `real_map` for a half spectrum, as a new vector."""

        def fill(block: np.ndarray, start: int, stop: int) -> None:
            self.set_block(block, values[start:stop], np.zeros_like(values[start:stop]), start)

        self.pipeline.return_filled(fill)
        return self.receive(self.space.new(), scales)

    def framed(self, values: np.ndarray, planes: Planes) -> np.ndarray:
        """Return the part of a map that the camera sees, as this rank's `image_rows`."""
        (rows, columns), pipeline = self.frame, planes.pipeline
        wanted = [columns[span.start : span.stop] for span in pipeline.columns.spans]
        seen = take_rows(values[:, as_slice(rows)], self.columns, wanted)
        return transpose(seen, pipeline.columns, pipeline.image_rows)

    @property
    def frame_columns(self) -> range:
        """The frame's columns that lie in this rank's part of a map, or else nearest to it."""
        columns, mine = self.frame[1], self.columns.mine
        first, last = np.clip([mine.start, mine.stop - 1], columns[0], columns[-1]) - columns[0]
        return range(first, last + 1) if mine else range(0)

    def extended(self, part: np.ndarray) -> np.ndarray:
        """Return a map that continues a frame's edges, from its `frame_columns` as `[x, y]`."""
        (rows, columns), own = self.frame, self.frame_columns
        x = np.clip(np.array(self.columns.mine, int) - columns.start, 0, len(columns) - 1)
        y = np.clip(np.arange(self.pipeline.depth) - rows.start, 0, len(rows) - 1)
        return part[np.ix_(x - own.start, y)]
