"""Time the two exchanges on two ranks.

    python benchmarks/exchange.py

They move a half-transformed 1024 x 2048 array there and back, as one plane of a 2048² solve.
"""

from functools import partial

import harness
import numpy as np

from distpr.parallel.failure import job
from distpr.parallel.slabs import Slabs
from distpr.transform.exchange import EXCHANGES, Exchange, Layout, make_exchange
from distpr.transform.tiles import TILE

ROWS, COLUMNS = 1024, 2048


def there_and_back(exchange: Exchange) -> None:
    exchange.rows_to_columns(lambda rows: None)
    exchange.columns_to_rows(lambda strips: None)


def measure() -> None:
    with job() as comm:
        layout = Layout(Slabs(comm, ROWS), Slabs(comm, COLUMNS // TILE), TILE, np.dtype(complex))
        exchanges = {name: make_exchange(name, layout) for name in EXCHANGES}
        for each in exchanges.values():
            each.touch()
        tasks = {name: partial(there_and_back, each) for name, each in exchanges.items()}
        harness.answer(comm, harness.best_times(comm, tasks, 30))


if __name__ == "__main__":
    if harness.worker_arguments() is None:
        rows = [[f"`{name}`", f"{1e3 * time:.1f}"] for name, time in harness.worker(2).items()]
        harness.print_table(["there and back", "milliseconds"], rows)
    else:
        measure()
