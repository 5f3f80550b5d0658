"""Tests of `distpr.api.solving`."""

import numpy as np
import pytest
from launching import distpr_command, slow, succeeded
from resuming import EXACT, EXACT_FLAGS, assert_same_result, signal_at

import distpr


def interrupt(problem, output, **settings):
    with pytest.raises(distpr.Interrupted, match="--so-far FILE"):
        distpr.solve(problem, output=output, progress=signal_at(4), **settings)
    return output.with_name(f"{output.name}.checkpoint")


@pytest.mark.parametrize("method", ["lbfgs:9", "averaged:2,ppxa:7"])
def test_the_answer_so_far_is_that_of_a_run_cut_short(method, scene, tmp_path):
    problem, output, settings = distpr.load(scene), tmp_path / "r.h5", {"method": method, **EXACT}
    checkpoint = interrupt(problem, output, **settings)
    held = checkpoint.read_bytes()
    look = distpr.solve(
        problem, output=output, so_far=tmp_path / "l.h5", overwrite=True, **settings
    )
    short = distpr.solve(problem, iterations=5, **settings)
    np.testing.assert_array_equal(distpr.read_result(tmp_path / "l.h5").field, short.field)
    assert (look.verdict, look.stop_reason, look.error) == ("poor", "unfinished", short.error)
    assert checkpoint.read_bytes() == held and not output.exists()
    resumed = distpr.solve(problem, output=output, resume=True, **settings)
    assert_same_result(resumed, distpr.solve(problem, **settings))


def test_a_look_is_refused_where_it_would_do_harm_or_has_nothing_to_show(scene, tmp_path):
    problem, output, look = distpr.load(scene), tmp_path / "r.h5", tmp_path / "l.h5"
    with pytest.raises(distpr.InputError, match="no checkpoint"):
        distpr.solve(problem, output=output, so_far=look)
    checkpoint = interrupt(problem, output, method="lbfgs")
    for name, message in ((output, "run itself"), (checkpoint, "run itself"), (scene, "inputs")):
        with pytest.raises(distpr.InputError, match=message):
            distpr.solve(problem, output=output, so_far=name, overwrite=True, method="lbfgs")
    with pytest.raises(distpr.InputError, match="another problem"):
        distpr.solve(problem, output=output, so_far=look, method="averaged")
    assert list(tmp_path.iterdir()) == [checkpoint]


@pytest.mark.parametrize("ranks", [slow(2)])
def test_the_command_shows_the_answer_so_far_on_other_ranks(ranks, scene, tmp_path):
    interrupt(distpr.load(scene), tmp_path / "r.h5", method="lbfgs", **EXACT)
    flags = f"--method lbfgs {EXACT_FLAGS} -o r.h5 --so-far l.h5".split()
    done = succeeded(distpr_command(ranks, "solve", scene, *flags, cwd=tmp_path))
    assert "Unfinished: this is the answer after 5 iterations" in done.stdout
    assert sorted(each.name for each in tmp_path.iterdir()) == ["l.h5", "r.h5.checkpoint"]
