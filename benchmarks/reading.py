"""How the time to read a stack grows with its pixels, in every format and layout.

    python benchmarks/reading.py [PART OF A FILE'S NAME]...

Each stack is opened and read in the pieces that a solve takes: a small one, one with ten times
the pixels in each plane, and one with ten times the planes. Times are the least CPU time of
several rounds, with nothing kept decoded from the round before.
"""

import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import harness
import numpy as np
from astropy.io import fits

import distpr
from distpr.parallel.slabs import pieces
from distpr.readers.formats.decoded import decoded

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
import writers

SHAPES = {"small": (3, 400, 400), "wider": (3, 1265, 1265), "longer": (30, 400, 400)}
SLOW_SHAPES = {"small": (3, 200, 200), "wider": (3, 632, 632), "longer": (30, 200, 200)}
SAME_PATH = (
    "big",
    "lz4",
    "blosc",
    "zstd.h5",
    "GZIP",
    "little-b",
    "little-pack",
    "extension",
    "z*.prn",
    "z*.txt",
)
"""These are read by the same code as another that is measured."""
ROUNDS, LEAST_SECONDS = 2, 0.5
REPEATS = {"small": 10, "wider": 1, "longer": 1}
"""So that all take about as long: on a shared machine the least of short times is too low."""
LAYOUTS = {
    name: each
    for name, each in writers.WRITERS.items()
    if not name.startswith(SAME_PATH) and (each[2] is None or find_spec(each[2]))
} | {"z*.jpg": (writers.frame_by_frame(writers.jpeg), ("u1",), None)}


def seconds_to_read(path: Path) -> float:
    decoded.clear()
    began = time.process_time()
    stack = distpr.open_array(path)
    for plane in range(len(stack)):
        for rows in pieces(range(stack.frame[0]), stack.frame[1]):
            stack.read(plane, rows)
    return time.process_time() - began


def measure(name: str, counts: np.ndarray) -> dict[str, float]:
    write, types, _ = LAYOUTS[name]
    shapes = SLOW_SHAPES if name.endswith((".csv", ".fz")) else SHAPES
    with tempfile.TemporaryDirectory() as folder:
        paths = {size: Path(folder, size, name) for size in shapes}
        for size, shape in shapes.items():
            paths[size].parent.mkdir()
            stack = counts[: np.prod(shape)].reshape(shape)
            write(paths[size], stack.astype("u2" if "u2" in types else types[0]))
        rounds, began = [], time.process_time()
        while len(rounds) < ROUNDS or time.process_time() - began < LEAST_SECONDS:
            rounds.append(
                {
                    size: np.mean([seconds_to_read(paths[size]) for _ in range(n)])
                    for size, n in REPEATS.items()
                }
            )
    return {size: min(each[size] for each in rounds) for size in paths}


def gzipped_fits_beside_astropy(random: np.random.Generator) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "stack.fits.gz")
        writers.zipped_fits(path, random.poisson(100, (3, 2048, 2048)).astype("f4"))
        began = time.process_time()
        fits.getdata(path)
        theirs = time.process_time() - began
        return seconds_to_read(path), theirs


def main() -> None:
    random = np.random.default_rng(0)
    counts = random.poisson(30, max(map(np.prod, SHAPES.values())))
    times = {
        name: measure(name, counts)
        for name in LAYOUTS
        if any(part in name for part in sys.argv[1:] or [""])
    }
    growth = {
        name: [each[size] / each["small"] for size in ("wider", "longer")]
        for name, each in times.items()
    }
    harness.print_table(
        ["file", "milliseconds, small", "ten times as wide", "ten times as long"],
        [
            [name, f"{1e3 * times[name]['small']:.1f}", *(f"{each:.1f}" for each in growth[name])]
            for name in times
        ],
    )
    worst = max(growth, key=lambda name: max(growth[name]))
    harness.print_target(f"the steepest growth, {worst}", max(growth[worst]), 12, at_least=False)
    if not sys.argv[1:]:
        ours, theirs = gzipped_fits_beside_astropy(random)
        print(f"Gzipped FITS of 3 x 2048²: {ours:.2f} s; astropy, at once, {theirs:.2f} s")


if __name__ == "__main__":
    main()
