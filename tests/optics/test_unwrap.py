"""Tests of `distpr.optics.unwrap`."""

import numpy as np
import pytest
from launching import on_fresh_ranks
from reference import disc_case, field_distance, grid
from telescope import Telescope

import distpr
from distpr.optics import unwrap as unwrapping
from distpr.optics.apertures import hexagonal_segments
from distpr.parallel.slabs import Slabs, as_slice


def test_a_piston_of_half_a_wave_is_warned_of():
    case = disc_case((64, 64))
    case.aperture[:, 30:32] = 0
    for piston, warns in ((1.0, False), (3.0, True)):
        case.phase[:, 32:] += piston - 1.0 * warns
        result = distpr.solve(case.problem(), start=case.field)
        assert field_distance(result.field, case.field) < 1e-6
        assert any("whole wave" in note for note in result.notes) == warns
    telescope = Telescope(segmented=True)
    telescope.phase = 2.8 * (telescope.labels == 1)
    assert "segment 1 " in distpr.solve(telescope.problem()).notes[-1]


def unwrap_segments(comm, strip_elements):
    unwrapping.PIECE_ELEMENTS = strip_elements
    y, x = grid((150, 131), 64)
    labels = hexagonal_segments(y, x, rings=2, gap=0.04)
    inside = labels > 1
    phase = 25 * (x**2 + y**2) + 70 * x + 0.6 * np.sin(labels)
    rows = Slabs(comm, len(phase))
    mine = as_slice(rows.mine)
    found = unwrapping.unwrap(np.angle(np.exp(1j * phase))[mine], inside[mine], rows)
    found = np.concatenate(comm.gather_all(found))
    assert not found[~inside].any()
    return np.ptp((found - phase)[inside])


@pytest.mark.parametrize("ranks, strip_elements", [(1, 1 << 18), (1, 300), (3, 300), (4, 1 << 18)])
def test_unwrapping_crosses_gaps_strips_and_ranks(ranks, strip_elements):
    assert max(on_fresh_ranks(ranks, unwrap_segments, strip_elements)) < 1e-9
