"""Tests of `distpr.studies.design`."""

from types import SimpleNamespace

from distpr.schema.settings import Settings
from distpr.studies import design


def test_the_default_groups_follow_the_memory_and_the_grid(monkeypatch):
    def groups(starts, gib, lines):
        monkeypatch.setattr(design, "bytes_per_rank", lambda comm: 2**30)
        plan = SimpleNamespace(lines=lines, reals=lambda ranks, vectors: gib * 2**30 / 8)
        study = design.Design.of(Settings(), ["auto"], starts, None, None)
        return design.count_groups(study, plan, 1, SimpleNamespace(size=16), None)

    assert groups(starts=100, gib=0.1, lines=4096) == 16
    assert groups(starts=100, gib=3, lines=4096) == 4
    assert groups(starts=2, gib=0.1, lines=4096) == 2
    assert groups(starts=2, gib=0.1, lines=256) == 8
