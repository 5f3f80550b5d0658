"""Measure the peak resident memory of each rank over a whole `distpr solve`, figure included.

python benchmarks/memory.py [SIZE] [SOLVE'S FLAGS...]
"""

import atexit
import os
import re
import sys
import tempfile
from pathlib import Path

import harness

from distpr.cli import main as distpr_main

GIB = 1 << 30


def peak_bytes() -> int:
    """Unlike `getrusage`, this does not include the process that this one was forked from."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(folder: Path, flags: list[str]) -> None:
    atexit.register(lambda: (folder / f"{os.getpid()}.peak").write_text(str(peak_bytes())))
    problem, output = str(folder / "problem.toml"), str(folder / "result.h5")
    sys.argv[1:] = ["solve", problem, "-o", output, "--overwrite", *flags]
    distpr_main()


def peaks(ranks: int, folder: Path, flags: list[str]) -> list[float]:
    harness.run(ranks, __file__, "--worker", folder, *flags)
    files = sorted(folder.glob("*.peak"))
    found = [int(file.read_text()) / GIB for file in files]
    for file in files:
        file.unlink()
    return found


def main(size: int, flags: list[str]) -> None:
    with tempfile.TemporaryDirectory() as name:
        harness.run(2, "-m", "distpr", "simulate", "seven-segment", "--size", size, "-o", name)
        one, two = (peaks(ranks, Path(name), flags) for ranks in (1, 2))
    rows = [[len(each), ", ".join(f"{peak:.2f}" for peak in each)] for each in (one, two)]
    harness.print_table(["ranks", f"peak of each rank at {size}², GiB"], rows)
    harness.print_target("each of 2 ranks / 1 rank", max(two) / one[0], 0.6, at_least=False)


if __name__ == "__main__":
    if arguments := harness.worker_arguments():
        measure(Path(arguments[0]), arguments[1:])
    else:
        main(int(sys.argv[1]) if sys.argv[1:] else 4096, sys.argv[2:])
