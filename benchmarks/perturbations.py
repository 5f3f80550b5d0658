"""Changes to measured images that leave the right answer known.

Faults are sized by the images' own noise, so that one range serves every set.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import effects
import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

Array = np.ndarray
PUPIL_MAPS = "aperture", "segments", "diversity"
WIDE_PATTERN = 512
"""The width from which a pattern is taken to be oversampled enough to bin."""


@dataclass(frozen=True)
class Data:
    """A problem's images and keys, and how they lie against those of the whole set."""

    images: Array  # [plane, y, x], NaN where unmeasured; a pattern's zero frequency is at n // 2
    keys: dict[str, Any]
    shows: Literal["source", "field", "pattern", "hologram"]  # a field is a scene, or many sources
    mirrored: tuple[int, ...] = ()  # the axes that were reversed, before any transposing
    is_transposed: bool = False
    bins: int = 1
    window: tuple[int, ...] = ()  # the top, left, height and width to which holograms were cut

    @property
    def planes(self) -> list[int]:
        return self.keys.get("planes", list(range(len(self.images))))

    @property
    def frame(self) -> tuple[int, ...]:
        return self.images.shape[1:]

    @property
    def noise(self) -> float:
        """The scatter from pixel to pixel, without the brightest hundredth."""
        bends = abs(np.diff(np.diff(self.images, 2, axis=1), 2, axis=2))
        bends = bends[np.isfinite(bends)]
        return float(np.sqrt(np.pi / 2) / 6 * bends[bends <= np.percentile(bends, 99)].mean())

    def subject(self) -> tuple[Array, float]:
        """The middle `[y, x]` of the brightest patch of light, and half its width."""
        light = np.nan_to_num(self.images - np.nanmedian(self.images)).mean(axis=0)
        light = ndimage.gaussian_filter(ndimage.median_filter(light, 3), 1)
        patches = ndimage.label(light > 0.1 * light.max())[0]
        box = ndimage.find_objects(patches)[patches.flat[light.argmax()] - 1]
        low, high = np.array([[each.start, each.stop] for each in box]).T
        return (low + high) // 2, max(high - low) / 2


def about_axis(array: Array, axis: int) -> Array:
    """Reverse an axis about its element `n // 2`."""
    return np.roll(np.flip(array, axis), 1 - array.shape[axis] % 2, axis)


def middle(array: Array, shape: Any) -> Array:
    """Cut an array, or pad it with zeros, about its element `n // 2`."""
    margins = [(max(new - old, 0),) * 2 for old, new in zip(array.shape, shape, strict=True)]
    array = np.pad(array, margins)
    starts = [old // 2 - new // 2 for old, new in zip(array.shape, shape, strict=True)]
    return array[tuple(slice(at, at + new) for at, new in zip(starts, shape, strict=True))]


def centred(field: Array) -> Array:
    """An object rolled so that its centroid, on the periodic grid, is at `n // 2`."""
    for axis, length in enumerate(field.shape):
        profile = (abs(field) ** 2).swapaxes(0, axis).reshape(length, -1).sum(axis=1)
        place = -np.angle(fft.fft(profile)[1]) * length / (2 * np.pi)
        field = np.roll(field, length // 2 - round(place), axis)
    return field


def _with_pupil(data: Data, turn: Callable[[Array], Array]) -> dict[str, Any]:
    return data.keys | {name: turn(data.keys[name]) for name in PUPIL_MAPS if name in data.keys}


def _crop(data: Data, rng: Generator) -> Data:
    frame = np.array(data.frame)
    if data.shows == "pattern":
        shape = len(data.images), *(frame * rng.uniform(0.6, 0.85)).astype(int)
        return replace(data, images=middle(data.images, shape))
    if data.shows == "field":
        centre, half = frame // 2, min(frame) * rng.uniform(0.15, 0.3)
    else:
        centre, half = data.subject()
        half = min(max(half * rng.uniform(1, 1.3), rng.uniform(8, 24)), 0.42 * min(frame))
    y, x = (slice(max(at - round(half), 0), at + round(half) + 1) for at in centre)
    return replace(data, images=data.images[:, y, x])


def _every_second_plane(data: Data, rng: Generator) -> Data:
    return replace(data, keys=data.keys | {"planes": data.planes[rng.integers(2) :: 2]})


def _bin(data: Data, rng: Generator) -> Data:
    """By two; a pattern by three, and into an odd number of bins, so that it stays centred."""
    bins, keys = 3 if data.shows == "pattern" else 2, dict(data.keys)
    height, width = (each // bins for each in data.frame)
    if data.shows == "pattern":
        height, width = (each - 1 + each % 2 for each in (height, width))
    else:
        length, unit = keys["pixel"].split()
        keys["pixel"] = f"{float(length) * bins} {unit}"
    for name, factor in ("background", bins**2), ("read_noise", bins):
        if name in keys:
            keys[name] *= factor
    images = middle(data.images, (len(data.images), height * bins, width * bins))
    images = images.reshape(-1, height, bins, width, bins).sum(axis=(2, 4))
    return replace(data, images=images, keys=keys, bins=bins)


def _mirror(data: Data, rng: Generator) -> Data:
    axis = -int(rng.integers(1, 3))
    images = (about_axis if data.shows == "pattern" else np.flip)(data.images, axis)
    keys = _with_pupil(data, lambda each: about_axis(each, axis))
    return replace(data, images=images, keys=keys, mirrored=(axis,))


def _transpose(data: Data, rng: Generator) -> Data:
    keys = _with_pupil(data, lambda each: each.swapaxes(-1, -2))
    return replace(data, images=data.images.swapaxes(-1, -2), keys=keys, is_transposed=True)


def _noise(data: Data, rng: Generator) -> Data:
    sigma, keys = data.noise * rng.uniform(1, 4), dict(data.keys)
    if "read_noise" in keys:
        keys["read_noise"] = float(np.hypot(keys["read_noise"], sigma))
    return replace(data, images=data.images + rng.normal(0, sigma, data.images.shape), keys=keys)


def _offset(data: Data, rng: Generator) -> Data:
    """One that the user does not know, so that no background can be stated."""
    keys = {name: value for name, value in data.keys.items() if name != "background"}
    return replace(data, images=data.images + data.noise * rng.uniform(3, 30), keys=keys)


def _dark_plane(data: Data, rng: Generator) -> Data:
    """The shutter stayed closed."""
    images = data.images.copy()
    ground = np.nanmedian(images[:, [0, -1]])
    images[rng.choice(data.planes)] = rng.normal(ground, data.noise, data.frame)
    return replace(data, images=images)


def _hot_row(data: Data, rng: Generator) -> Data:
    """The same in every plane, and through the light or beside it."""
    row, reach = data.frame[0] // 2, data.frame[0] / 4
    if data.shows == "source":
        (row, _), reach = data.subject()
    images = data.images.copy()
    row = np.clip(round(row + rng.uniform(-1.5, 1.5) * reach), 0, data.frame[0] - 1)
    images[:, row] += data.noise * rng.uniform(10, 100)
    return replace(data, images=images)


def _dirt(data: Data, rng: Generator) -> Data:
    ground = data.noise * rng.uniform(0.5, 3) * effects.dirt(rng, data.frame)
    return replace(data, images=data.images + ground)


class Change(NamedTuple):
    apply: Callable[[Data, Generator], Data]
    suits: Callable[[Data], bool] = lambda data: True


CHANGES = {
    "crop": Change(_crop),
    "every second plane": Change(
        _every_second_plane, lambda data: data.shows != "pattern" and len(data.images) >= 5
    ),
    "binned": Change(_bin, lambda data: data.shows != "pattern" or min(data.frame) >= WIDE_PATTERN),
    "mirrored": Change(_mirror),
    "transposed": Change(_transpose),
    "noise": Change(_noise),
    "offset": Change(_offset),
    "dark plane": Change(_dark_plane, lambda data: len(data.images) >= 5),
    "hot row": Change(_hot_row),
    "dirt": Change(_dirt),
}
"""In the order in which they are applied."""
LOSSLESS = {"mirrored", "transposed", "offset"}


def perturb(
    whole: Data, seed: list[int], number: int, changes: dict[str, Change]
) -> tuple[list[str], Data]:
    """A set's case, and the names of its changes: one for an even number, and two for an odd one.

    The single changes come in a shuffled order, so none repeats before all have had their turn.
    """
    suited = [name for name, change in changes.items() if change.suits(whole)]
    rng = np.random.default_rng([*seed, 1 + number])
    if number % 2:
        chosen = list(rng.choice(suited, 2, replace=False))
    else:
        chosen = [np.random.default_rng(seed).permutation(suited)[number // 2 % len(suited)]]
    names, data = [name for name in suited if name in chosen], whole
    for name in names:
        data = changes[name].apply(data, rng)
    return names, data
