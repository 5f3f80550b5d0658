"""Tests of `distpr.transform.pencils`."""

from unittest.mock import patch

import pytest
from exchange_cases import needs_mpi4py_fft, transform_error
from launching import on_ranks, slow

from distpr.transform.exchange import PackedExchange
from distpr.transform.pencils import Pencils


def in_pencils(comm):
    results = [transform_error(comm, (2, 9, 11), "packed", real) for real in (False, True)]
    with patch("distpr.transform.pencils.on_all_ranks", return_value=None):
        return [*results, transform_error(comm, (2, 9, 11), "packed")]


@needs_mpi4py_fft
@pytest.mark.parametrize("ranks", [4, slow(7)])
def test_more_ranks_than_planes_take_pencils_or_without_mpi4py_fft_slabs(ranks):
    for results in on_ranks(ranks, in_pencils):
        errors, kinds = zip(*results, strict=True)
        assert max(errors) < 1e-12
        assert kinds == (Pencils, Pencils, PackedExchange)
