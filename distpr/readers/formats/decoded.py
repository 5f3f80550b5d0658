"""Keeping what had to be decoded whole, so that reading it in pieces decodes it only once."""

import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from distpr.parallel.slabs import PIECE_ELEMENTS
from distpr.schema.stacks import Reader

LEAST_KEPT = 6
"""How many arrays are always kept. The images and their five maps (dark, background, flat, mask,
noise) are read by turns."""
SPARE_BYTES = 64 << 20
"""More arrays are kept while all together take no more than these bytes."""
LARGEST_BLOCK = 512 << 20
"""Bytes that a rank keeps of one file to save time. Beyond it, each piece is fetched anew."""


class Decoded:
    """A cache of decoded arrays, which drops those that were used least recently."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, np.ndarray] = OrderedDict()
        self._bytes = 0

    def __call__(self, path: Path, what: Hashable, decode: Callable[[], np.ndarray]) -> np.ndarray:
        """Return `what` of a file, calling `decode` unless it is cached. Do not alter it."""
        status = path.stat()
        key = path, status.st_mtime_ns, status.st_size, what
        if key not in self._kept:
            self._kept[key] = decode()
            self._bytes += self._kept[key].nbytes
        self._kept.move_to_end(key)
        while len(self._kept) > LEAST_KEPT and self._bytes > SPARE_BYTES:
            self._bytes -= self._kept.popitem(last=False)[1].nbytes
        return self._kept[key]

    def clear(self) -> None:
        self._kept.clear()
        self._bytes = 0


decoded = Decoded()


def in_blocks(
    path: Path,
    what: Hashable,
    fetch: Callable[[tuple[slice, ...]], np.ndarray],
    *,
    shape: Sequence[int],
    chunks: Sequence[int],
    itemsize: int,
) -> Reader:
    """A reader that fetches whole `chunks` and keeps them, since the next piece wants the same.

    `fetch` takes a slice for each axis before x, and `chunks` has a length for each of those.
    """
    *depths, height = chunks
    height *= max(1, PIECE_ELEMENTS // (height * shape[-1]))
    block_bytes = math.prod(depths) * min(height, shape[-2]) * shape[-1] * itemsize
    is_direct = block_bytes > LARGEST_BLOCK or math.prod(chunks) == 1

    def block(numbers: list[int]) -> np.ndarray:
        sizes = zip(numbers, [*depths, height], strict=True)
        spans = tuple(slice(n * size, (n + 1) * size) for n, size in sizes)
        return decoded(path, (what, *numbers), lambda: fetch(spans))

    def read(index: tuple[Any, ...]) -> np.ndarray:
        *planes, rows = index
        if is_direct:
            return fetch((*(slice(n, n + 1) for n in planes), rows))[(0,) * len(planes)]
        numbers = [n // depth for n, depth in zip(planes, depths, strict=True)]
        within = tuple(n % depth for n, depth in zip(planes, depths, strict=True))
        start, stop, _ = rows.indices(shape[-2])
        return np.concatenate(
            [
                block([*numbers, top // height])[within][max(0, start - top) : stop - top]
                for top in range(start - start % height, stop, height)
            ]
        )

    return read


def mapped_reader(path: Path, mapped: Callable[[], np.ndarray], planes_axis: int | None) -> Reader:
    """Return a reader that maps the file afresh each time, so that its pages do not pile up.

    Where a `planes_axis` runs fastest in the file, reading one plane would touch all of it. Such a
    file is put into order once, unless it is huge.
    """
    if planes_axis is None or mapped().nbytes > LARGEST_BLOCK:
        return lambda index: np.array(mapped()[index])

    def sort() -> np.ndarray:
        stored = np.moveaxis(mapped(), planes_axis, 0)
        ordered = np.empty(stored.shape, stored.dtype)
        for row in range(0, stored.shape[-2], 32):  # In strips that stay in the processor's cache.
            ordered[..., row : row + 32, :] = stored[..., row : row + 32, :].copy(order="K")
        return np.moveaxis(ordered, 0, planes_axis)

    what = "in order", getattr(mapped(), "offset", 0)
    return lambda index: decoded(path, what, sort)[index]
