"""From an object's vector to the maps and the pictures of a result."""

import math
from dataclasses import dataclass
from functools import reduce

import numpy as np

from distpr.diffraction.bragg import Geometry, crystal_tables, describe_crystal
from distpr.fitting.terms import ImageTerm
from distpr.optics.unwrap import unwrap
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs, as_slice, overlap, redistribute
from distpr.schema.problem import Findings
from distpr.transform.grid import GridTransform

MOST_PIXELS = 256
"""About the most pixels across a preview of the pattern."""
MOST_VOXELS = 1 << 22
"""The most in the box about a 3-D object whose phase is unwrapped, since rank 0 does that alone."""


def describe_object(
    x: np.ndarray, unit: float, transform: GridTransform, geometry: Geometry | None
) -> Findings:
    """Return the object's field, phase and support, and a crystal's maps. Collective.

    `unit` brings `x` to the data's amplitudes. The global phase is chosen to make the object's sum
    positive.
    """
    shape, values = transform.shape, transform.values(x)
    sums = np.array([part.sum(axis=1, dtype=float) for part in (values.real, values.imag)])
    factor = x.dtype.type(unit * np.exp(-1j * np.angle(complex(*transform.rows.total(sums)))))
    height = math.prod(shape[1:-1])
    planes = Slabs(transform.comm, transform.rows.length, height)
    if planes.spans != transform.rows.spans:
        values = redistribute(values, transform.rows, planes)
    rows = range(planes.mine.start // height, planes.mine.stop // height)
    field = (values * (factor.real + 0 * factor if transform.real else factor)).reshape(
        -1, *shape[1:]
    )
    support, phase, notes = field != 0, np.angle(field), []
    phase[~support] = 0
    if len(shape) == 2 and not transform.real:
        phase = unwrap(phase, support, planes)
    tables: dict[str, np.ndarray] = {}
    if len(shape) == 3 and (geometry or not transform.real):
        box = _Box.about(support, rows, planes.comm)
        if math.prod(map(len, box.spans)) > MOST_VOXELS:
            lost = ", and it is not put on an orthogonal grid" if geometry else ""
            notes.append(
                f"The object is too large to unwrap in 3-D, so its phase is left wrapped{lost}."
            )
        else:
            whole = box.gather(phase) if transform.real else _unwrap_volume(phase, support, box)
            if geometry and (crystal := box.gather(field)).any():
                tables = planes.comm.on_root(lambda: crystal_tables(crystal, whole, geometry))
                notes.append(describe_crystal(tables))
    maps = {"field": field, "phase": phase, "support": support.view(np.uint8)}
    return Findings(shape=shape, rows=rows, maps=maps, tables=tables, numbers={}, notes=notes)


@dataclass(frozen=True)
class _Box:
    """The smallest box about a support, of whose grid this rank holds the planes `rows`."""

    spans: list[range]
    rows: range
    comm: Communicator

    @classmethod
    def about(cls, support: np.ndarray, rows: range, comm: Communicator) -> "_Box":
        """Return the box about a support, of which this rank holds `[z, y, x]`. Collective."""
        spans = []
        for axis in range(3):
            lit = np.flatnonzero(support.any(axis=tuple({0, 1, 2} - {axis})))
            lit = np.concatenate(comm.gather_all(lit + rows.start * (axis == 0)))
            spans.append(range(lit.min(), lit.max() + 1) if lit.size else range(1))
        return cls(spans, rows, comm)

    @property
    def _mine(self) -> tuple[slice, ...]:
        held = overlap(self.spans[0], self.rows)
        return as_slice(held, self.rows.start), *map(as_slice, self.spans[1:])

    def gather(self, planes: np.ndarray) -> np.ndarray:
        """Return a map within the whole box, from each rank's planes of it. Collective."""
        return np.concatenate(self.comm.gather_all(planes[self._mine]))

    def scatter(self, whole: np.ndarray, planes: np.ndarray) -> None:
        """Copy this rank's part of the whole box into its planes."""
        planes[self._mine] = whole[as_slice(overlap(self.spans[0], self.rows), self.spans[0].start)]


def _unwrap_volume(phase: np.ndarray, support: np.ndarray, box: _Box) -> np.ndarray:
    """Unwrap this rank's planes of `phase` in place, and return the phase in the whole box."""
    from skimage.restoration import unwrap_phase

    wrapped, inside = box.gather(phase), box.gather(support)
    masked = np.ma.array(np.pad(wrapped, 1), mask=np.pad(~inside, 1, constant_values=True))
    whole = box.comm.on_root(lambda: unwrap_phase(masked, rng=0).filled(0)[1:-1, 1:-1, 1:-1])
    turns = np.round(whole.sum() / max(1, inside.sum()) / (2 * np.pi))
    whole = whole - 2 * np.pi * turns * inside
    box.scatter(whole, phase)
    return whole


def pattern_previews(
    image: ImageTerm, transform: GridTransform, x: np.ndarray, unit: float
) -> dict[str, np.ndarray]:
    """Return thinned pictures of the measured and the model intensity in the central plane."""
    shape = transform.shape[-2:]
    step = -(-max(shape) // MOST_PIXELS)
    size = [2 * (n // 2 // step) + 1 for n in shape]
    sums = np.zeros((4, *size))

    def keep(moduli: np.ndarray, start: int, stop: int) -> None:
        pairs = zip(transform.frequencies(start, stop), transform.shape, strict=True)
        *z, ky, kx = (np.rint(f * n).astype(int) for f, n in pairs)
        shown = reduce(np.logical_and, [ky % step == 0, kx % step == 0, *(k == 0 for k in z)])
        data, measured = image.data.amplitudes[start:stop], image.data.is_measured(start, stop)
        layers = (
            measured[shown],
            (data * abs(data))[shown],
            np.ones(shown.sum()),
            moduli[shown] ** 2,
        )
        y, x = (np.broadcast_to(k, shown.shape)[shown] // step for k in (ky, kx))
        for sign in (1, -1) if transform.real else (1,):
            sums[:, size[0] // 2 + sign * y, size[1] // 2 + sign * x] = layers

    image.look_at_moduli(x, keep)
    measured, data, seen, model = transform.comm.sum(sums)
    with np.errstate(all="ignore"):
        pair = unit**2 * np.array([[data / measured], [model / np.maximum(seen, 1)]])
    data, model = pair.astype(np.float32)
    return {"preview/planes": np.zeros(1, int), "preview/data": data, "preview/model": model}
