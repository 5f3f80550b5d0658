"""Tests of `distpr.cli.progress`."""

import time

from distpr.cli import progress


def test_a_silent_step_is_repeated_with_the_time_until_the_display_closes(monkeypatch, capsys):
    monkeypatch.setenv("DISTPR_PROGRESS", "lines")
    monkeypatch.setattr(progress, "SHORTEST_GAP", 0.02)
    log, deadline = "", time.monotonic() + 30

    def wait_for(text):
        nonlocal log
        while log.count(text) < 2:
            assert time.monotonic() < deadline
            time.sleep(0.01)
            log += capsys.readouterr().err

    with progress.progress_display(visible=True) as show:
        wait_for(" s] reading and planning\n")
        show(0, None, "a long step")
        wait_for(" s] a long step\n")
    capsys.readouterr()
    time.sleep(0.1)
    assert not capsys.readouterr().err


def test_a_day_has_a_line_every_few_seconds_and_yet_a_short_log():
    gaps, elapsed = [], 0.0
    while elapsed < 24 * 3600:
        gaps.append(progress.gap_after(elapsed))
        elapsed += gaps[-1]
    assert gaps[0] == 2 and max(gaps) <= 5 and len(gaps) < 18_000


def test_the_other_ranks_say_nothing(capsys):
    with progress.progress_display(visible=False) as show:
        show(1, 2, "one")
    assert not capsys.readouterr().err
