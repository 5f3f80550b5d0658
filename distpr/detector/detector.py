"""Reading calibrated intensities by the keys of `[images]`."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from distpr.detector.counters import Counters
from distpr.detector.markers import ALWAYS, find_marks, is_marker
from distpr.parallel.slabs import as_slice, overlap
from distpr.schema.images import ImageKeys
from distpr.schema.stacks import GAP, Stack, centred


@dataclass(frozen=True)
class Detector:
    """A reader of the middle `shape` pixels of the planes in use, which calibrates them.

    Its methods count `plane` among the planes in use and `rows` within `shape`, and return maps
    `[row, x]`.
    """

    keys: ImageKeys
    shape: tuple[int, int]
    background: float | Stack = 0.0
    offsets: list[tuple[int, int]] | None = None
    """For each plane, where those pixels lie instead, from the middle."""
    rejected: Counter[str] = field(default_factory=Counter)
    """How many of the pixels that this rank has read were left out, by cause."""

    def __len__(self) -> int:
        return len(self.keys.used_planes)

    def read(self, source: float | Stack | None, plane: int, rows: range) -> np.ndarray:
        """Return rows of one of the keys' arrays, or of the number that stands for it.

        A pixel that its file marks as a gap is NaN. Not so in a mask, whose zeros are often
        declared as gaps only so that a viewer shows through them.
        """
        if not isinstance(source, Stack):
            return np.full((len(rows), self.shape[1]), source or 0.0)
        place = self.keys.used_planes[plane], *self._window(plane, rows)
        values = source.read(*place)
        if source.own_mask and self.keys.header and source is not self.keys.mask:
            values[source.own_mask.read(*place) == GAP] = np.nan
        return values

    def _window(self, plane: int, rows: range) -> tuple[range, range]:
        """Return the rows and columns of the stored frame that these rows come from."""
        offsets = self.offsets[plane] if self.offsets else (0, 0)
        height, width = (
            centred(n, stored + 2 * offset)
            for n, stored, offset in zip(self.shape, self.keys.images.frame, offsets, strict=True)
        )
        return height[rows.start : rows.stop], width

    @property
    def markers(self) -> tuple[float, ...]:
        """The values that stand for gaps and bad pixels, as stated or as found."""
        stated = self.keys.markers
        return find_marks(self.keys.images).values if stated is None else tuple(stated)

    @property
    def counters(self) -> list[Counters]:
        """Where the camera wrote its own numbers, unless the keys say that all values are light."""
        return [] if self.keys.markers == [] else find_marks(self.keys.images).counters

    def marked(self, values: np.ndarray) -> np.ndarray:
        """Return a mask of the raw values that are markers.

        Unless the markers are stated, those that no light can be count even if the sample missed
        them.
        """
        flat = values.ravel()
        with np.errstate(all="ignore"):  # One quick pass rules them out, unless it meets a NaN.
            seeks_more = self.keys.markers is None and not flat @ flat < ALWAYS[1] ** 2
        return is_marker(values, self.markers + ALWAYS if seeks_more else self.markers)

    def masked(self, plane: int, rows: range) -> np.ndarray:
        """Return a mask of the pixels that `images.mask` rejects."""
        flags = self.read(self.keys.mask, plane, rows)
        is_set = flags != 0
        if self.keys.mask_bits is not None:
            bits = np.nan_to_num(flags, posinf=0, neginf=0).astype(np.int64)
            is_set = (bits & self.keys.mask_bits) != 0
        return (is_set != (self.keys.mask_marks == "good")) | np.isnan(flags)

    def counts(
        self, plane: int, rows: range, *, fresh: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the raw values, and a mask of those that are light and can be used.

        `fresh` is as in `Stack.read`.
        """
        keys, window = self.keys, self._window(plane, rows)
        values = keys.images.read(keys.used_planes[plane], *window, fresh=fresh)
        y, x = (
            as_slice(overlap(span, range(stored)), span.start)
            for span, stored in zip(window, keys.images.frame, strict=True)
        )
        good = np.zeros(values.shape, bool)
        good[y, x] = True
        if keys.mask is not None:
            self._reject(good, self.masked(plane, rows), "marked in the mask")
        if (own_mask := keys.images.own_mask) is not None:
            self._reject(good, self.read(own_mask, plane, rows) != 0, "marked by the file itself")
        for name, source in (("weight", keys.pixel_weights), ("sigma", keys.sigma)):
            if isinstance(source, Stack):
                given = self.read(source, plane, rows)
                self._reject(good, ~(given > 0) | np.isinf(given), f"no positive {name}")
        for row, columns in self.counters:
            if row in window[0]:
                held = as_slice(overlap(columns, window[1]), window[1].start)
                is_counter = np.zeros(values.shape, bool)
                is_counter[row - window[0].start, held] = True
                self._reject(good, is_counter, "a camera's counter, not light")
        if keys.saturation is not None:
            self._reject(good, values >= keys.saturation, "saturated")
        self._reject(good, self.marked(values), "a marker, not light")
        return values, good

    def intensity(self, plane: int, rows: range) -> np.ndarray:
        """Return `(image - dark - background) / flat`, with NaN where a pixel is of no use."""
        keys, (values, good) = self.keys, self.counts(plane, rows)
        with np.errstate(all="ignore"):
            if keys.quantity == "amplitude":
                values *= abs(values)
            if keys.dark is not None:
                values -= self.read(keys.dark, plane, rows)
            if self.background != 0:
                values -= self.read(self.background, plane, rows)
            if keys.flat is not None:
                flat = self.read(keys.flat, plane, rows)
                self._reject(good, ~(flat > 0), "zero in the flat field")
                values /= flat
        self._reject(good, ~np.isfinite(values), "NaN or infinite")
        if not good.all():
            values[~good] = np.nan
        return values

    def _reject(self, good: np.ndarray, bad: np.ndarray, cause: str) -> None:
        """Clear the bad pixels in `good`, and count those that were still good under this cause."""
        if bad.any() and (bad & good).any():
            self.rejected[cause] += int(np.count_nonzero(bad & good))
            good &= ~bad
