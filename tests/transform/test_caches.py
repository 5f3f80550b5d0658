"""Tests of `distpr.transform.caches`."""

import time

from distpr.parallel.communicator import Communicator
from distpr.transform.caches import fastest


def test_a_race_is_run_once_and_a_spoilt_record_repeats_it(tmp_path, monkeypatch):
    monkeypatch.setenv("DISTPR_CACHE", str(tmp_path))
    prepared = []

    def race():
        def prepare(name):
            prepared.append(name)
            return lambda: time.sleep(0.02 * (name == "slow"))

        return fastest(Communicator(), "race", {"slow": 1, "quick": 1}, prepare)

    assert race() == race() == "quick" and len(prepared) == 2
    (record,) = tmp_path.iterdir()
    record.write_bytes(b"\xffqui")
    assert race() == "quick" and len(prepared) == 4
