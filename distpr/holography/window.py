"""A bounded part of the holograms, on which the focus, the prior and the checks are worked out."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from distpr.clock import off_the_clock
from distpr.detector.detector import Detector
from distpr.detector.measurements import plane_levels, require_light
from distpr.detector.noise import Noise
from distpr.holography.geometry import Setup
from distpr.holography.keys import MediumKeys
from distpr.holography.planes import Planes
from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.schema.images import ImageKeys
from distpr.schema.settings import Settings
from distpr.schema.stacks import Stack
from distpr.transform.planner import Planner

LEAST_SIDE = 256
"""The window's least side, in samples of the wave. Above it, the side is the reach of the
fringes."""
MOST_SAMPLES = 1 << 20
"""About the most samples in all the window's planes, which bounds the time that tuning takes."""
LEAST_MERGED = 64
"""Merging leaves at least this many pixels across."""
TILE = 16
"""The window's place is chosen to this many of its pixels."""


@dataclass(frozen=True)
class Window:
    """The part of the frame with the most contrast, held whole on every rank.

    Attributes:
        images: `[plane, y, x]`, in units of each plane's brightness; NaN where not measured.
        levels: those brightnesses, in the data's units.
        medium: the optics, with the window's pixel.
        places: as in `Planes`, in the window's samples.
        noise: in the units and the pixels of `images`.
        is_whole: whether it has all the frame's pixels, unmerged.
        blur: as in `Setup`. Merged pixels have about white noise again, and so none.
    """

    images: np.ndarray
    levels: np.ndarray
    medium: MediumKeys
    binning: int
    places: np.ndarray
    noise: Noise | None
    support: Stack | None
    is_whole: bool
    planner: Planner
    blur: float

    @classmethod
    def of(cls, setup: Setup, planner: Planner) -> "Window":
        """Cut the window out of a setup's images. Collective.

        Pixels that are finer than the light's detail are first merged.
        """
        detector, comm = replace(setup.detector, rejected=Counter()), planner.comm
        binning, medium = detector.keys.binning, setup.medium
        merged = min(int(0.5 / medium.free_space().cutoff), min(detector.shape) // LEAST_MERGED)
        merged = max(1, merged) if binning == 1 else 1
        medium = medium.model_copy(update={"pixel": medium.pixel * merged})
        widest = max(LEAST_SIDE, math.isqrt(MOST_SAMPLES // len(detector)))
        reach = medium.free_space(binning).reach(setup.farthest)
        side = max(1, int(np.clip(reach, LEAST_SIDE, widest)) // binning // TILE) * TILE
        rows, columns = _busiest_part(detector, side * merged, merged, comm)
        return cls._cut(setup, planner, rows, columns, merged, _merge)

    @classmethod
    def overview(cls, setup: Setup, planner: Planner, side: int) -> "Window":
        """Return the whole frame, merged to at most about `side` squared pixels. Collective."""
        height, width = setup.detector.shape
        merged = max(
            1, min(math.ceil(math.sqrt(height * width) / side), min(height, width) // TILE)
        )
        return cls._cut(setup, planner, range(height), range(width), merged, _merge_measured)

    @classmethod
    def _cut(
        cls,
        setup: Setup,
        planner: Planner,
        rows: range,
        columns: range,
        merged: int,
        merge: Callable[[np.ndarray, int], np.ndarray],
    ) -> "Window":
        """Return the window of these pixels, in squares of `merged`. Each rank reads a part."""
        detector, comm = replace(setup.detector, rejected=Counter()), planner.comm
        binning, medium = detector.keys.binning, setup.medium
        levels = plane_levels(_means(detector, comm), setup.brightness)
        bands = Slabs(comm, len(rows) // merged).pieces(merged * detector.shape[1])
        spans = [rows[band.start * merged : band.stop * merged] for band, _ in bands]

        def gathered(read: Callable[[range], np.ndarray]) -> np.ndarray:
            with comm.together():
                mine = [merge(read(span), merged) for span in spans]
            return np.concatenate([each for part in comm.gather_all(mine) for each in part])

        planes = (partial(_read, detector, plane, columns) for plane in range(len(levels)))
        images, support = np.array([gathered(each) for each in planes]), setup.support
        if support is not None:
            inside = gathered(partial(_read_support, support, binning, columns))
            support = Stack.of(inside, support.name)
        noise = setup.noise and setup.noise.in_units_of(levels.mean())
        return cls(
            images=images / levels[:, None, None],
            levels=levels,
            medium=medium.model_copy(update={"pixel": medium.pixel * merged}),
            binning=binning,
            places=setup.places / [1, merged, merged],
            noise=noise and _noise_of_mean(noise, merged**2),
            support=support,
            is_whole=images[0].shape == detector.shape,
            planner=planner,
            blur=setup.blur * (merged == 1),
        )

    def load_alone(self, padding: float) -> Planes:
        """Do `load` for this rank alone, with no collective call."""
        planner = replace(self.planner, comm=Communicator(), threads=1)
        return replace(self, planner=planner).load(padding)

    def load(self, padding: float) -> Planes:
        """Load the window as planes, in whose units an average sample has an amplitude near 1."""
        keys = ImageKeys(
            images=Stack.of(self.images, "the busiest part of the images"), binning=self.binning
        )
        medium = self.medium.model_copy(update={"padding": padding})
        setup = Setup(
            detector=Detector(keys, keys.images.frame),
            medium=medium,
            places=self.places,
            brightness=[1.0] * len(self.images),
            noise=self.noise,
            support=self.support,
            blur=self.blur,
        )
        with off_the_clock():
            return Planes(
                setup, self.planner, Settings(precision=self.planner.precision.name).resolved()
            )


def _means(detector: Detector, comm: Communicator) -> np.ndarray:
    """Return the mean intensity of each plane's measured pixels. Collective."""
    rows = Slabs(comm, detector.shape[0], ordered_sums=True)
    sums = np.zeros((3, len(detector), len(rows.mine)))
    with comm.together():
        for plane, (piece, place) in product(range(len(detector)), rows.pieces(detector.shape[1])):
            image = detector.intensity(plane, piece)
            parts = image, np.maximum(image, 0), np.isfinite(image)
            sums[:, plane, place] = [np.nansum(each, axis=1) for each in parts]
    light, positive, pixels = rows.total(sums)
    require_light(detector, positive)
    return np.maximum(light, positive / 2) / pixels  # As in `load_measurements`.


def _noise_of_mean(noise: Noise, pixels: int) -> Noise:
    """Return the noise of the mean of so many pixels."""
    return replace(noise, gaussian=noise.gaussian / pixels, quantum=noise.quantum / pixels)


def _read(detector: Detector, plane: int, columns: range, rows: range) -> np.ndarray:
    return detector.intensity(plane, rows)[:, columns.start : columns.stop]


def _merge(image: np.ndarray, size: int) -> np.ndarray:
    """Return the means of squares of `size` pixels. What is left over at the ends is dropped."""
    height, width = (length // size for length in image.shape)
    return image[: height * size, : width * size].reshape(height, size, width, size).mean((1, 3))


def _merge_measured(image: np.ndarray, size: int) -> np.ndarray:
    """Return the same of the pixels that are not NaN, where those are most of a square."""
    total, share = _merge(np.nan_to_num(image), size), _merge(np.isfinite(image), size)
    return np.where(share > 0.5, total / np.maximum(share, 0.5), np.nan)


def _read_support(support: Stack, binning: int, columns: range, rows: range) -> np.ndarray:
    """Return a mask of the support's samples within these columns and rows of pixels."""
    y, x = (range(span.start * binning, span.stop * binning) for span in (rows, columns))
    return support.read(0, y, x) != 0


def _busiest_part(
    detector: Detector, side: int, merged: int, comm: Communicator
) -> tuple[range, range]:
    """Return the rows and the columns, at most `side` of each, whose tiles vary the most."""
    height, width = detector.shape
    tile = TILE * merged
    if max(height, width) <= side or min(height, width) < tile:
        return range(min(height, side)), range(min(width, side))
    variances = []
    with comm.together():
        for band in Slabs(comm, height // tile).mine:
            image = detector.intensity(0, range(band * tile, (band + 1) * tile))
            variances.append(np.nan_to_num(_merge(image**2, tile) - _merge(image, tile) ** 2)[0])
    tiles = np.array([band for part in comm.gather_all(variances) for band in part])
    shape = np.minimum(side // tile, tiles.shape)
    # A taper puts the object in the middle of the window, and so keeps its fringes within it.
    taper = np.outer(*(np.hanning(length + 2)[1:-1] for length in shape))
    sums = np.einsum("yxij,ij->yx", np.lib.stride_tricks.sliding_window_view(tiles, shape), taper)
    top, left = (int(each) * tile for each in np.unravel_index(sums.argmax(), sums.shape))
    return range(top, top + shape[0] * tile), range(left, left + shape[1] * tile)
