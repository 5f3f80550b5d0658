"""The work of `solve --dry-run`."""

from pathlib import Path
from typing import Any

from distpr.errors import count
from distpr.parallel.failure import job
from distpr.parallel.memory import GIB, available_bytes, bytes_per_rank
from distpr.parallel.threads import host_cores
from distpr.report.summary import labelled
from distpr.runs.choices import settings_for
from distpr.runs.forecast import Forecast
from distpr.runs.problem_file import load


def run_forecast(source: Path, changes: dict[str, Any]) -> None:
    """Print the memory that a solve would need, and how to lay it out on nodes and ranks."""
    with job() as comm:
        with comm.together():
            problem = load(source, changes)
        settings = settings_for(problem, {})
        forecast, available = Forecast.of(problem, settings, comm), bytes_per_rank(comm) / GIB
        ranks = comm.size
    least, most = (forecast.bytes_per_rank(ranks, n) / GIB for n in (forecast.least, forecast.most))
    memory = f"{least:.2f} GiB for each rank, {ranks * least:.2f} GiB over {count(ranks, 'rank')}"
    if most > 1.05 * least:  # A smaller difference is not worth a mention.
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
        ("Split", _describe_split(forecast, ranks)),
        ("Layout", layout),
    ):
        print(labelled(label, text))


def _describe_split(forecast: Forecast, ranks: int) -> str:
    """How the launched ranks would share an evaluation, and what each would send."""
    workload = forecast.plan.workload(forecast.settings)
    if ranks == 1:
        return "none, on one rank. Under a launcher, this line tells how its ranks would share."
    if workload is None:
        return "whole images, sources or colours, with one sum for each evaluation"

    def sent(teams: int) -> str:
        return f"each rank sends {workload.traffic(ranks, teams).size / 1e6:.3g} MB"

    teams = 1 if forecast.settings.reproducible else workload.teams(ranks)
    if teams == 1:
        return f"slabs; {sent(1)} for each evaluation"
    return (
        f"whole planes on {teams} teams of {count(ranks // teams, 'rank')}; {sent(teams)} for each "
        f"evaluation, and holds {workload.copies(ranks, teams) / GIB:.2f} GiB more. A method that "
        f"visits the planes in turn, or a lack of memory, keeps to slabs, where {sent(1)}."
    )
