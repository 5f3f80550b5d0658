"""The keys of `[images]`, and reading calibrated intensities by them."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from distpr.errors import InputError, count
from distpr.problems.keys import ANY_CASE, Array, Keys, NonNegative, NumberOrArray, Positive
from distpr.problems.stacks import Stack, centred


class ImageKeys(Keys):
    section = "images"

    images: Array
    planes: list[int] | None = None
    quantity: Annotated[Literal["intensity", "amplitude"], ANY_CASE] = "intensity"
    dark: NumberOrArray | None = None
    background: NumberOrArray | None = None
    flat: Array | None = None
    mask: Array | None = None
    pixel_weights: Array | None = None
    saturation: Positive | None = None
    binning: Annotated[int, Field(ge=1, le=16)] = 1
    gain: Positive | None = None
    read_noise: NonNegative | None = None
    sigma: NumberOrArray | None = None

    @model_validator(mode="after")
    def _arrays_fit_the_images(self) -> Self:
        stored = len(self.images)
        maps = self.dark, self.background, self.flat, self.mask, self.sigma, self.pixel_weights
        for array in maps:
            if isinstance(array, Stack):
                array.require_shape(self.images.frame, {1, stored}, "the images")
        if not self.used_planes or not all(
            -stored <= plane < stored for plane in self.planes or []
        ):
            raise InputError(
                f"images.planes is {self.planes}, but {self.images.name} has "
                f"{count(stored, 'plane')}. List some of the indices 0 to {stored - 1}."
            )
        if isinstance(self.sigma, float) and self.sigma <= 0:
            raise InputError("images.sigma must be greater than zero. Leave it out for no noise.")
        if self.sigma is not None and self.read_noise is not None:
            raise InputError("images.sigma and images.read_noise say the same thing. Keep one.")
        return self

    @property
    def states_noise(self) -> bool:
        return any(key is not None for key in (self.gain, self.read_noise, self.sigma))

    @property
    def used_planes(self) -> list[int]:
        stored = len(self.images)
        return [plane % stored for plane in (range(stored) if self.planes is None else self.planes)]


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
