"""A resolution chart in the set-up of Soulez et al., section 5."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from distpr.errors import InputError
from distpr.holography.keys import MediumKeys
from distpr.holography.spectrum import Spectrum
from distpr.optics.units import format_length
from distpr.parallel.slabs import Slabs, as_slice, overlap, redistribute
from distpr.simulations.scene import Exposure, SplitPlanes
from distpr.transform.pipeline import Pipeline
from distpr.transform.planner import Planner

WAVELENGTH = "633 nm"
SAMPLE = 5.3e-6
"""The spacing of the object's samples, in metres."""
PAPER_SIZE = 1024
"""The width of the paper's grid, in samples."""


def elements(size: int) -> Iterator[tuple[int, int, int]]:
    """Yield the top, the left and the bar width of each element of the chart, in samples.

    An element is three horizontal bars beside three vertical ones, each five widths long. The
    elements shrink one after the other, and fill lines from left to right.
    """
    # Each is 0.87 times the one before, so five elements halve the width.
    widths = sorted({round(size / 28 * 0.87**n) for n in range(64)} - {0}, reverse=True)
    margin = top = left = size // 16
    line_height = 0
    for width in widths:
        if left + 11 * width > size - margin:
            top, left, line_height = top + line_height, margin, 0
        yield top, left, width
        left, line_height = left + 12 * width + size // 64, max(line_height, 6 * width + size // 64)


def chart(size: int, rows: range) -> np.ndarray:
    """Return some rows `[y, x]` of the chart's transmission: opaque bars on a clear plate."""
    plate = np.ones((len(rows), size))
    for top, left, width in elements(size):
        for bar in range(0, 5 * width, 2 * width):
            for y, height, x, length in ((bar, 1, 0, 5), (0, 5, 6 * width + bar, 1)):
                covered = overlap(range(top + y, top + y + height * width), rows)
                plate[as_slice(covered, rows.start), left + x : left + x + length * width] = 0
    return plate


@dataclass(frozen=True)
class ChartScene:
    """Holograms of the bar chart.

    Attributes:
        distances: in metres, for the paper's grid. On another they change in proportion.
        binning: how many samples lie along each side of a pixel.
    """

    description: str
    distances: tuple[float, ...]
    binning: int = 1
    size: int = PAPER_SIZE

    def reals(self, size: int) -> int:
        return (14 + len(self.distances)) * size**2

    def expose(self, size: int, planner: Planner) -> Exposure:
        b = self.binning
        if size % b:
            raise InputError(f"A size of {size} does not fit bins of {b}. Use a multiple of {b}.")
        optics: dict[str, Any] = {
            "wavelength": WAVELENGTH,
            "pixel": format_length(SAMPLE * b),
            "propagation": "fresnel",
        }
        spectrum = Spectrum.of(MediumKeys(**optics), (size, size), b)
        pipeline = Pipeline(*spectrum.axes, planner)
        rows, bins = pipeline.image_rows, Slabs(planner.comm, size, b)
        field = chart(size, rows.mine).astype(complex)
        x = spectrum.analyse(pipeline, field, np.empty_like(field))
        distances = [each * size / PAPER_SIZE for each in self.distances]
        images = [
            redistribute(abs(spectrum.field(pipeline, x, each)) ** 2, rows, bins)
            .reshape(-1, b, size // b, b)
            .sum(axis=(1, 3))
            for each in distances
        ]
        pixel_rows = Slabs(planner.comm, size // b, ordered_sums=True)
        document = {
            "kind": "holography",
            "images": {"brightness": "equal", "binning": b},
            "optics": optics | {"distance": [format_length(each) for each in distances]},
        }
        truth = {"truth.h5": {"field": SplitPlanes(rows, (size, size), [field])}}
        return Exposure(SplitPlanes(pixel_rows, (size // b, size // b), images), truth, document)


BAR_CHART = ChartScene("a bar chart; holograms at two distances", (0.01, 0.02))
BINNED_BAR_CHART = ChartScene(
    "a bar chart; eight holograms whose pixels each cover 2 x 2 samples",
    tuple(0.01 + 0.005 * n for n in range(8)),
    binning=2,
)
