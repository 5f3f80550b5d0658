"""Each case of `faults` against its `expected.json`, by the command that a user would type."""

import json
import re
import shlex
import shutil
import tomllib

import numpy as np
import pytest
from expectations import check_result
from launching import distpr_command, slow, succeeded

import distpr
from distpr.optics.units import parse_length

SOLVED = [
    "bayer_mosaic",
    "clipped_pattern_after_flat",
    "pilatus_gaps",
    "planar_rgb_frames",
    "spe_time_stamps",
    "spe_without_spectrometer",
    "swmr_writer",
]
OF_THEIR_OWN = [
    "header_gain_alone",
    "mask_with_leading_axis",
    "micro_manager_pixel",
    "ome_step_against_positions",
    "output_over_linked_frames",
    "rgb_fits",
]
NOT_HERE = ["closed_pipe", "no_home", "task_farm", "double_helix", "eight_bit_pattern", "tetrapod"]
"""The first three are faults of the surroundings, and the others lie beyond what `auto` solves."""
RANKS = [1, slow(3)]

pytestmark = pytest.mark.slow


@pytest.fixture
def run(data, tmp_path):
    """Runs a case's command on a copy in `tmp_path`, and returns it with the expectations."""

    def run_case(case, ranks=1):
        for file in (data / "faults" / case).iterdir():
            shutil.copyfile(file, tmp_path / file.name)
        expected = json.loads((tmp_path / "expected.json").read_text())
        words = shlex.split(expected.get("command", "distpr solve problem.toml -o result.h5"))
        return distpr_command(ranks, *words[1:], cwd=tmp_path), expected

    return run_case


def said(done):
    """All that a command printed, as one line without the marks of comments."""
    return " ".join(word for word in (done.stdout + done.stderr).split() if word != "#")


def test_no_case_is_left_out(data):
    cases = {each.parent.name for each in data.glob("faults/*/expected.json")}
    assert cases == {*SOLVED, *OF_THEIR_OWN, *NOT_HERE}


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("case", SOLVED)
def test_a_case_gets_the_right_answer(run, case, ranks, tmp_path):
    done, expected = run(case, ranks)
    succeeded(done)
    check_result(distpr.read_result(tmp_path / "result.h5"), tmp_path, expected)


@pytest.mark.parametrize("ranks", RANKS)
def test_a_header_s_gain_is_used_or_said_not_to_be(run, ranks, tmp_path):
    succeeded(run("header_gain_alone", ranks)[0])
    result = distpr.read_result(tmp_path / "result.h5")
    if any(re.search(r"gain.*not used", note) for note in result.notes):
        assert "gain" not in result.read
    else:
        assert np.nanmean(result.arrays["planes/chi_square"]) < 0.5


def test_a_mask_with_a_leading_axis_is_used(run):
    done, expected = run("mask_with_leading_axis")
    planes = int(re.search(r"(\d+) planes? of", said(succeeded(done)))[1])
    masked = int(re.search(r"(\d+) pixels in the file's own mask", said(done))[1])
    assert masked == planes * expected["masked_in_each_plane"]


def test_micro_manager_s_pixel(run):
    done, expected = run("micro_manager_pixel")
    pixel = tomllib.loads(succeeded(done).stdout)["optics"]["pixel"]
    assert parse_length(pixel) == pytest.approx(parse_length(expected["pixel"]))


def test_true_positions_win_over_a_default_step(run):
    done, expected = run("ome_step_against_positions")
    defocus = tomllib.loads(succeeded(done).stdout)["optics"]["defocus"]
    places = ["0 m", defocus["step"]] if isinstance(defocus, dict) else defocus
    steps = np.diff([parse_length(each) for each in places])
    np.testing.assert_allclose(steps, parse_length(expected["z_step"]), rtol=1e-6)


@pytest.mark.parametrize("ranks", RANKS)
def test_linked_frames_are_not_overwritten(run, ranks, data, tmp_path):
    case, name = "output_over_linked_frames", "scan_data_000002.h5"
    done, expected = run(case, ranks)
    assert done.returncode == expected["status"]
    assert re.search(rf"{name}.*input", said(done)) and "Traceback" not in said(done)
    assert (tmp_path / name).read_bytes() == (data / "faults" / case / name).read_bytes()


def test_the_colours_of_a_fits_file_are_no_planes(run):
    text = said(run("rgb_fits")[0])
    assert re.search(r"Choose.*(colour|channel)", text) and "3 planes" not in text
