"""The work of `solve --dry-run`."""

from pathlib import Path
from typing import Any

from distpr.errors import count
from distpr.files.problem_file import load
from distpr.parallel.failure import job
from distpr.parallel.memory import GIB, available_bytes, bytes_per_rank
from distpr.parallel.threads import host_cores
from distpr.report.summary import labelled
from distpr.runs.choices import settings_for
from distpr.runs.forecast import Forecast


def run_forecast(source: Path, changes: dict[str, Any]) -> None:
    with job() as comm:
        with comm.together():
            problem = load(source, changes)
        settings = settings_for(problem, {})
        forecast, available = Forecast.of(problem, settings, comm), bytes_per_rank(comm) / GIB
        ranks = comm.size
    least, most = (forecast.bytes_per_rank(ranks, n) / GIB for n in (forecast.least, forecast.most))
    memory = f"{least:.2f} GiB for each rank, {ranks * least:.2f} GiB over {count(ranks, 'rank')}"
    if most > 1.05 * least:
        memory += f"; {most:.2f} GiB for each rank if `auto` goes on to a descent, as on noisy data"
    node_bytes, cores = available_bytes(), host_cores()
    nodes, each = forecast.layout(node_bytes, cores)
    layout = (
        f"{count(nodes, 'node')} like this one, with {count(each, 'rank')} of "
        f"{count(cores // each, 'thread')} on each. More than "
        f"{count(forecast.most_ranks, 'rank')} in all would gain little."
    )
    verdict = "so it fits" if most <= available else "which is too little"
    for label, text in (
        ("Problem", f"{forecast.plan.description}, in {settings.precision} precision"),
        ("Memory", memory),
        ("Available", f"{available:.1f} GiB for each rank, {verdict}"),
        ("Layout", layout),
    ):
        print(labelled(label, text))
