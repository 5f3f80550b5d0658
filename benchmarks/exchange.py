"""Time distpr's exchange beside mpi4py-fft's `Transfer`, on two ranks.

    python benchmarks/exchange.py

Both move a half-transformed 1024 x 2048 array there and back, as one plane of a 2048² solve does.
"""

import harness
import numpy as np

from distpr.parallel.failure import job
from distpr.parallel.slabs import Slabs
from distpr.precision import DOUBLE
from distpr.transform.exchange import TILE, Exchange

ROWS, COLUMNS = 1024, 2048


def measure() -> None:
    from mpi4py_fft.pencil import Pencil, Subcomm

    with job() as comm:
        exchange = Exchange(Slabs(comm, ROWS), Slabs(comm, COLUMNS, TILE), DOUBLE)
        exchange.store_rows(np.ones((ROWS // 2, COLUMNS), complex), 0, ROWS // 2)
        by_rows = Pencil(Subcomm(comm.mpi, [1, 0]), (COLUMNS, ROWS), axis=0)
        by_columns = by_rows.pencil(1)
        transfer = by_rows.transfer(by_columns, complex)
        a, b = np.ones(by_rows.subshape, complex), np.ones(by_columns.subshape, complex)
        tasks = {
            "packed Alltoallv": lambda: (exchange.rows_to_columns(), exchange.columns_to_rows()),
            "Transfer": lambda: (transfer.forward(a, b), transfer.backward(b, a)),
        }
        harness.answer(comm, harness.best_times(comm, tasks, 30))


if __name__ == "__main__":
    if harness.worker_arguments() is None:
        rows = [[name, f"{1e3 * time:.1f}"] for name, time in harness.worker(2).items()]
        harness.print_table(["there and back", "milliseconds"], rows)
    else:
        measure()
