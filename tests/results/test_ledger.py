"""Tests of `distpr.results.ledger`."""

import os
import signal

import pytest
from reference import disc_case
from resuming import (
    EXACT,
    assert_same_study,
)

import distpr


def stop_a_study(output, after, **settings):
    def progress(at):
        if at.finished == after:
            os.kill(os.getpid(), signal.SIGTERM)

    with pytest.raises(distpr.Interrupted, match=f"{after} of"):
        distpr.trials(disc_case((16, 16)).problem(), output=output, progress=progress, **settings)


def test_a_resumed_study_drops_a_torn_line_and_may_grow(tmp_path):
    output, problem = tmp_path / "study.h5", disc_case((16, 16)).problem()
    settings = {"iterations": 15, **EXACT}
    stop_a_study(output, 3, starts=5, **settings)
    with (tmp_path / "study.h5.checkpoint" / "journal.jsonl").open("ab") as journal:
        journal.write(b'{"number": 3, "se')
    with pytest.raises(distpr.InputError, match=r"solver\.iterations of auto differs"):
        distpr.trials(problem, 5, output=output, resume=True, **settings | {"iterations": 16})
    with pytest.raises(distpr.InputError, match="already holds 3 starts"):
        distpr.trials(problem, 2, output=output, resume=True, **settings)
    grown = distpr.trials(problem, 8, output=output, resume=True, **settings)
    assert_same_study(grown, distpr.trials(problem, 8, **settings))
