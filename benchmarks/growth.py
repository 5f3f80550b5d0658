"""How the time of an `averaged` iteration grows with the grid, beside N² log N.

python benchmarks/growth.py
"""

import harness

from distpr.parallel.communicator import Communicator
from distpr.runs.scaling import TimedCase, time_iteration, work

SIZES, ROUNDS = (256, 512, 1024, 2048, 4096), 2


def main() -> None:
    seconds = dict.fromkeys(SIZES, float("inf"))
    for size in SIZES * ROUNDS:
        timing = time_iteration(Communicator(), 1, size, TimedCase())
        seconds[size] = min(seconds[size], timing.seconds)
    pace = {size: 1e9 * seconds[size] / work(size) for size in SIZES}
    harness.print_table(
        ["grid", "milliseconds", "nanoseconds / N² log2 N"],
        [[f"{size}²", f"{1e3 * seconds[size]:.1f}", f"{pace[size]:.2f}"] for size in SIZES],
    )
    harness.print_target("growth from 1024² to 4096²", pace[4096] / pace[1024], 1.2, at_least=False)


if __name__ == "__main__":
    main()
