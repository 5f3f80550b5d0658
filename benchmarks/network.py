"""Time an iteration between two hosts on a slow link, beside the scaling model. Needs root.

    python benchmarks/network.py [RATE]

The hosts are network namespaces, and `tc`'s token bucket limits their link, by default to 1gbit.
"""

import json
import subprocess
import sys
from pathlib import Path

import harness
import numpy as np

from distpr.parallel.communicator import Communicator
from distpr.parallel.failure import job
from distpr.runs.scaling import ScalingModel, TimedCase, Timing, measure_network
from distpr.transform.caches import least_time

ON_TWO_HOSTS = Path(__file__).parent.parent / "launch" / "checks" / "on-two-hosts"
CASES = {
    "sixteen 1024² planes, `averaged`": (TimedCase(planes=16), 1024),
    "a 2048² pattern, `hio`": (TimedCase("diffraction"), 2048),
}
ROUNDS = 3


def measure(comm: Communicator, case: TimedCase, size: int) -> dict[str, float]:
    """One rank and two take turns. The transfer is that of the same bytes, with no compute."""
    alone = case.iteration(size, Communicator()) if comm.is_root else lambda: None
    workload = case.workload(size)
    one_way = int(workload.traffic(2, workload.teams(2)).size / 2)
    sent, received = map(list, np.ones((2, 2, one_way), np.uint8))
    tasks = {
        "one": alone,
        "two": case.iteration(size, comm),
        "transfer": lambda: [comm.exchange(sent, received) for _ in range(2)],
    }
    rounds = [[least_time(comm, task, 2) for task in tasks.values()] for _ in range(ROUNDS)]
    times = dict(zip(tasks, np.min(rounds, axis=0), strict=True))
    model = ScalingModel.fitted(case, Timing(1, size, times["one"]), measure_network(comm))
    return times | {"model": model.seconds(size, 2)}


def main(rate: str = "1gbit") -> None:
    command = [ON_TWO_HOSTS, rate, sys.executable, Path(__file__).absolute(), "--worker"]
    output = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    times = json.loads(output.splitlines()[-1])
    harness.print_table(
        ["one iteration, ms", "one rank", "two hosts", "the transfer alone", "the model"],
        [[name, *(f"{1e3 * each:.0f}" for each in row.values())] for name, row in times.items()],
    )
    planes, pattern = times.values()
    harness.print_target("planes, one rank / two hosts", planes["one"] / planes["two"], 1.6)
    longer = max(pattern["one"] / 2, pattern["transfer"])
    harness.print_target("pattern / the longer part", pattern["two"] / longer, 1.3, at_least=False)
    for name, row in times.items():
        miss = abs(row["model"] / row["two"] - 1)
        harness.print_target(f"the model's miss on {name}", miss, 0.2, at_least=False)


if __name__ == "__main__":
    if harness.worker_arguments() is None:
        main(*sys.argv[1:])
    else:
        with job() as ranks:
            harness.answer(ranks, {name: measure(ranks, *each) for name, each in CASES.items()})
