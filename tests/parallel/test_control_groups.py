"""Tests of `distpr.parallel.control_groups`."""

import pytest

from distpr.parallel import control_groups


@pytest.mark.parametrize(
    "membership, files",
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "150000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "4096",
            },
        ),
        (
            "4:cpu,cpuacct:/job/step\n2:memory:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "75000",
                "cpu/job/cpu.cfs_period_us": "50000",
                "cpu/job/step/cpu.cfs_quota_us": "-1",
                "cpu/job/step/cpu.cfs_period_us": "50000",
                "memory/job/memory.limit_in_bytes": "4096",
            },
        ),
    ],
)
def test_the_limits_of_an_outer_control_group_count(membership, files, tmp_path, monkeypatch):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "membership")
    assert (control_groups.cpu_quota(), control_groups.memory_limit()) == (1.5, 4096)
