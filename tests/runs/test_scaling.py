"""Tests of `distpr.runs.scaling`."""

import re

import pytest
from launching import distpr_command, succeeded

from distpr.runs.scaling import Network, ScalingModel, TimedCase, Timing, rank_counts, weak_size


@pytest.mark.parametrize("ranks", [3])
def test_scaling_keeps_measurements_and_predictions_apart(ranks):
    text = succeeded(distpr_command(ranks, "scaling", "--size", 64)).stdout
    measured, predicted = (
        re.findall(r"^ +(\d+) +(\d+) ", part, re.M) for part in text.split("Predicted")
    )
    assert [int(count) for count, _ in measured] == [1, 2, 3, 1, 2, 3]
    assert ("1024", "2048") in predicted


def test_the_scaling_model_adds_up():
    def seconds(case, size, ranks):
        model = ScalingModel.fitted(case, Timing(1, size, 0.4), Network(0.0, 1e8))
        return model.seconds(size, ranks)

    assert seconds(TimedCase(), 1024, 1) == pytest.approx(0.4)
    there_and_back = 2 * 16 * 512 * 256 / 1e8  # Half of the pupil.
    assert seconds(TimedCase(planes=16), 1024, 2) == pytest.approx(0.2 + there_and_back)
    there_and_back = 2 * 16 * 1024 * 1024 / 1e8  # A quarter of the grid, in eight batches.
    assert seconds(TimedCase("diffraction"), 2048, 2) == pytest.approx(there_and_back + 0.2 / 8)
    assert (rank_counts(12), weak_size(1024, 4), weak_size(1024, 2)) == (
        [1, 2, 4, 8, 12],
        2048,
        1536,
    )
