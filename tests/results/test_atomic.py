"""Tests of `distpr.results.atomic`."""

import pytest

import distpr
from distpr.results.atomic import atomically


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "result.h5"
    path.write_text("old")
    with pytest.raises(OSError, match="No space left"), atomically(path, overwrite=True) as draft:
        draft.write_text("half")
        raise OSError(28, "full")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_file_that_appears_during_a_run_is_kept_and_so_is_the_run(tmp_path):
    path = tmp_path / "result.h5"
    with (
        pytest.raises(distpr.InputError, match="appeared"),
        atomically(path, overwrite=False) as draft,
    ):
        draft.write_text("ours")
        path.write_text("theirs")
    assert path.read_text() == "theirs"
    assert sorted(each.read_text() for each in tmp_path.iterdir()) == ["ours", "theirs"]
