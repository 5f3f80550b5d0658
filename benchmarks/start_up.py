"""Time whole processes once the caches are warm: `--help`, and the demo's solve with its figure.

python benchmarks/start_up.py
"""

import os
import tempfile
import time

import harness

import distpr


def seconds(*arguments: object) -> float:
    """The median of five runs, after one that fills the caches."""
    times = []
    for _ in range(6):
        began = time.perf_counter()
        harness.run(1, "-m", "distpr", *arguments, threads=os.cpu_count())
        times.append(time.perf_counter() - began)
    return sorted(times[1:])[2]


if __name__ == "__main__":
    harness.print_target("--help, s", seconds("--help"), 0.3, at_least=False)
    with tempfile.TemporaryDirectory() as folder:
        solve = "solve", distpr.simulate("seven-segment", folder), "-o", f"{folder}/r.h5"
        harness.print_target(
            "the demo's solve, s", seconds(*solve, "--overwrite"), 2, at_least=False
        )
        print(f"without the figure: {seconds(*solve, '--overwrite', '--no-figure'):.2f} s")
