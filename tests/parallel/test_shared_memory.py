"""Tests of `distpr.parallel.shared_memory`."""

from unittest.mock import patch

import numpy as np
import pytest
from launching import on_ranks

from distpr.parallel.shared_memory import shared_zeros
from distpr.parallel.slabs import Slabs


def share(comm, folder):
    """What this rank sees after each has written its number, and the files that are left."""
    own = Slabs(comm, 7).mine
    with patch("distpr.parallel.shared_memory.FOLDER", folder):
        array = shared_zeros(comm, 7, np.dtype(complex), own)
    if array is not None:
        array[own] += comm.rank + 1
    comm.barrier()
    return array if array is None else array.real.tolist(), list(folder.glob("*"))


@pytest.mark.parametrize("ranks", [2])
def test_each_rank_sees_what_the_others_wrote_and_no_file_is_left(ranks, tmp_path):
    assert on_ranks(ranks, share, tmp_path) == [([1, 1, 1, 1, 2, 2, 2], [])] * 2


def share_despite_obstacles(comm, folder):
    (folder / "apart").mkdir(exist_ok=True)
    full = OSError("No space left on device") if comm.rank == 1 else None
    outcomes = [share(comm, folder / "missing"), share(comm, folder / ("apart" * comm.rank))]
    for obstacle in (
        patch("distpr.parallel.shared_memory.MOST_TAKEN", 0),
        patch("os.posix_fallocate", side_effect=full),
        patch("socket.gethostname", return_value=f"host-{comm.rank}"),
    ):
        with obstacle:
            outcomes.append(share(comm, folder))
    return [array for array, _ in outcomes]


@pytest.mark.parametrize("ranks", [2])
def test_if_one_rank_cannot_share_then_none_does(ranks, tmp_path):
    assert on_ranks(ranks, share_despite_obstacles, tmp_path) == [[None] * 5] * 2
    assert not list(tmp_path.rglob("distpr-*"))
