"""Reading calibrated intensities by the keys of `[images]`."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from distpr.schema.images import ImageKeys
from distpr.schema.stacks import Stack, centred


@dataclass(frozen=True)
class Detector:
    """The middle `shape` pixels of the planes in use, calibrated as they are read."""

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
        """Rows of one of the keys' arrays, or of the number that stands for it."""
        if not isinstance(source, Stack):
            return np.full((len(rows), self.shape[1]), source or 0.0)
        return source.read(self.keys.used_planes[plane], *self._window(plane, rows))

    def _window(self, plane: int, rows: range) -> tuple[range, range]:
        offsets = self.offsets[plane] if self.offsets else (0, 0)
        height, width = (
            centred(n, stored + 2 * offset)
            for n, stored, offset in zip(self.shape, self.keys.images.frame, offsets, strict=True)
        )
        return height[rows.start : rows.stop], width

    def intensity(self, plane: int, rows: range) -> np.ndarray:
        """`(image - dark - background) / flat`, and NaN where a pixel is of no use."""
        keys = self.keys
        values = self.read(keys.images, plane, rows)
        y, x = (
            (np.array(span) >= 0) & (np.array(span) < stored)
            for span, stored in zip(self._window(plane, rows), keys.images.frame, strict=True)
        )
        good = y[:, None] & x
        if keys.mask is not None:
            self._reject(good, self.read(keys.mask, plane, rows) != 0, "marked in the mask")
        for name, source in (("weight", keys.pixel_weights), ("sigma", keys.sigma)):
            if isinstance(source, Stack):
                given = self.read(source, plane, rows)
                self._reject(good, ~(given > 0) | np.isinf(given), f"no positive {name}")
        if keys.saturation is not None:
            self._reject(good, values >= keys.saturation, "saturated")
        with np.errstate(all="ignore"):
            if keys.quantity == "amplitude":
                values *= abs(values)
            dark = self.read(keys.dark, plane, rows) if keys.dark is not None else 0.0
            values -= dark
            if self.background != 0:
                values -= self.read(self.background, plane, rows)
            if keys.flat is not None:
                flat = self.read(keys.flat, plane, rows)
                self._reject(good, ~(flat > 0), "zero in the flat field")
                values /= flat
        self._reject(good, ~np.isfinite(values), "NaN or infinite")
        values[~good] = np.nan
        return values

    def _reject(self, good: np.ndarray, bad: np.ndarray, cause: str) -> None:
        if bad.any() and (bad & good).any():
            self.rejected[cause] += int(np.count_nonzero(bad & good))
            good &= ~bad
