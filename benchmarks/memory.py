"""Measure the peak resident memory of each rank over a whole `distpr solve`, figure included.

    python benchmarks/memory.py [SCENE SIZE [SOLVE'S FLAGS...]]

Beside it stands what `--dry-run` foretells. The largest case needs 20 GiB of memory and of disk.
"""

import atexit
import os
import re
import sys
import tempfile
from pathlib import Path

import harness

from distpr.cli import main as distpr_main
from distpr.results.result import open_stored_file

GIB = 1 << 30
CASES = [
    ("seven-segment", 4096, "", (1, 2), None),
    ("seven-segment", 4096, "--method lbfgs --iterations 8", (1, 2), None),
    ("seven-segment", 8192, "", (2,), 8),
    ("seven-segment", 16384, "--precision single", (2,), None),
    ("bar-chart", 2048, "--method lbfgs --iterations 8", (2,), None),
    ("crystal", 512, "--precision single --method hio --iterations 3", (2,), 6),
]
"""The scene, its size, the flags, the numbers of ranks, and the most GiB over all of them."""


def peak_bytes() -> int:
    """Unlike `getrusage`, this does not include the process that this one was forked from."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(folder: Path, arguments: list[str]) -> None:
    atexit.register(lambda: (folder / f"{os.getpid()}.peak").write_text(str(peak_bytes())))
    sys.argv[1:] = arguments
    distpr_main()


def report(folder: Path, flags: list[str], ranks: int, most: float | None) -> float:
    solve = "solve", folder / "problem.toml", "-o", folder / "result.h5", "--overwrite", *flags
    text = harness.run(ranks, "-m", "distpr", *solve, "--dry-run")
    foretold = float(re.findall(r"Memory +([\d.]+)", text)[0])
    harness.run(ranks, __file__, "--worker", folder, *solve)
    files = list(folder.glob("*.peak"))
    peaks = [int(file.read_text()) / GIB for file in files]
    for file in files:
        file.unlink()
    with open_stored_file(folder / "result.h5") as file:
        outcome = f"error {file.attrs['error']:.2g} after {file.attrs['seconds']:.1f} s"
    print(f"peaks {' + '.join(f'{each:.2f}' for each in peaks)}, foretold {foretold}; {outcome}")
    harness.print_target("the forecast's miss", abs(foretold / max(peaks) - 1), 0.2, at_least=False)
    if most:
        harness.print_target("GiB over all ranks", sum(peaks), most, at_least=False)
    return max(peaks)


def main(cases: list[tuple]) -> None:
    for scene, size, flags, counts, most in cases:
        print(f"\n{scene} at {size} {flags}", flush=True)
        with tempfile.TemporaryDirectory() as name:
            harness.run(2, "-m", "distpr", "simulate", scene, "--size", size, "-o", name)
            peaks = [report(Path(name), flags.split(), ranks, most) for ranks in counts]
        if "lbfgs" in flags and counts == (1, 2):
            harness.print_target(
                "each of 2 ranks / 1 rank", peaks[1] / peaks[0], 0.6, at_least=False
            )


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        measure(Path(arguments[0]), arguments[1:])
    else:
        main([(*sys.argv[1:3], " ".join(sys.argv[3:]), (1, 2), None)] if sys.argv[1:] else CASES)
