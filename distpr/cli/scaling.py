"""The work of `scaling`."""

from distpr.parallel.failure import job
from distpr.parallel.threads import one_library_thread
from distpr.report.summary import labelled
from distpr.runs.scaling import (
    ScalingModel,
    TimedCase,
    Timing,
    measure_network,
    rank_counts,
    time_iteration,
    weak_size,
    work,
)

PREDICTED_RANKS = (16, 64, 256, 1024)


def run_scaling(size: int, case: TimedCase) -> None:
    """Print the measured strong and weak scaling, and a model's prediction for more ranks.

    `size` is the grid's width on one rank. Strong scaling keeps it, and weak scaling widens it.
    """
    with job() as comm, one_library_thread():
        alone, model = time_iteration(comm, 1, size, case), None
        if comm.size > 1:
            model = ScalingModel.fitted(case, alone, measure_network(comm))
        for name, width in (("strong", lambda size, ranks: size), ("weak", weak_size)):
            _heading(f"Measured {name} scaling of one iteration", "model, ms" if model else "")
            for ranks in rank_counts(comm.size):
                grid = width(size, ranks)
                timing = alone if ranks == 1 else time_iteration(comm, ranks, grid, case)
                modelled = f"{1e3 * model.seconds(grid, ranks):12.1f}" if model else ""
                print(_row(timing, alone) + modelled, flush=True)
        most = comm.size
    if model is None:
        print("\nLaunch this on two ranks or more to measure the network and get predictions.")
        return
    _heading("Predicted by the model, not measured")
    for ranks in (each for each in PREDICTED_RANKS if each > most):
        for grid in (size, weak_size(size, ranks)):
            print(_row(Timing(ranks, grid, model.seconds(grid, ranks)), alone))
    latency, bandwidth = model.network
    print()
    print(labelled("Compute", f"{1e9 * model.seconds_per_work:.2f} ns times N^2 log2 N"))
    print(labelled("Network", f"{1e6 * latency:.1f} us, {bandwidth / 1e9:.3g} GB/s for each rank"))


def _heading(title: str, extra: str = "") -> None:
    print(f"\n{title}\n{'ranks':>6}{'grid':>8}{'ms':>10}{'efficiency':>12}{extra:>12}".rstrip())


def _row(timing: Timing, alone: Timing) -> str:
    """Format a timing as a table's row, with its efficiency relative to one rank `alone`."""
    ranks, size, seconds = timing
    efficiency = alone.seconds * work(size) / work(alone.size) / (ranks * seconds)
    return f"{ranks:6}{size:8}{1e3 * seconds:10.1f}{efficiency:12.0%}"
