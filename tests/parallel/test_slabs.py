"""Tests of `distpr.parallel.slabs`."""

import numpy as np
import pytest
from launching import (
    on_fresh_ranks,
)
from reference import complex_noise

from distpr.parallel import slabs
from distpr.parallel.slabs import Slabs, as_slice
from distpr.parallel.space import SlabSpace
from distpr.precision import DOUBLE


def move_slabs(comm):
    slabs.PIECE_ELEMENTS = 16
    totals = []
    for height, width in [(13, 7), (2, 9), (9, 2), (1, 1), (64, 64)]:
        whole = np.random.default_rng(height).standard_normal((height, width))
        rows, columns = Slabs(comm, height), Slabs(comm, width, unit=4)
        assert [row for span in rows.spans for row in span] == list(range(height))
        mine = whole[as_slice(rows.mine)]

        assert np.array_equal(slabs.transpose(mine, rows, columns), whole.T[as_slice(columns.mine)])
        strips = Slabs(comm, height, unit=5)
        assert np.array_equal(slabs.redistribute(mine, rows, strips), whole[as_slice(strips.mine)])
        assert np.array_equal(
            slabs.sample(mine, rows, range(0, height, 3), slice(1)), whole[::3, :1]
        )

        pieces = [values for _, values in slabs.stream(comm, mine, rows.mine)]
        assert all(piece.size <= max(16, width) for piece in pieces)
        assert np.array_equal(np.concatenate(pieces), whole) if comm.is_root else not pieces

        assert rows.total(mine.sum(axis=1)) == pytest.approx(whole.sum())
        totals.append(Slabs(comm, height, ordered_sums=True).total(mine.sum(axis=1)))
        assert totals[-1] == whole.sum(axis=1).sum()

        space = SlabSpace(rows, width, DOUBLE)
        a, b = complex_noise(1, (2, height, width))
        x, y = a[as_slice(rows.mine)].copy(), b[as_slice(rows.mine)].copy()
        assert space.inner((x, y), (y, y)) == pytest.approx(
            [np.vdot(a, b).real, np.vdot(b, b).real]
        )
        assert np.allclose(space.combine(x, (2, y), (-3, x)), (2 * b - 3 * a)[as_slice(rows.mine)])
        assert not space.combine(x).any()
    return totals


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_slabs_move_and_add_up_for_any_split(ranks):
    first, *others = on_fresh_ranks(ranks, move_slabs)
    assert all(other == first for other in others)
