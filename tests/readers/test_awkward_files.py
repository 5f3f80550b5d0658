"""Each case of `awkward-files` against its `expected.json`."""

import json
import re
import shutil

import numpy as np
import pytest
from astropy.io import fits
from expectations import check_result
from header_files import ome
from launching import distpr_command, on_ranks, slow, succeeded
from reference import forward, grid

import distpr
from distpr.optics.zernike import zernike

REFUSALS = {
    "inverted_mask": "rejects 94% of the pixels, and may be inverted",
    "virtual_missing_source": r"no file scan_data_000004\.h5",
}
ANSWERED = [
    "decimal_names",
    "eiger_gaps",
    "fine_aperture",
    "fine_pupil_grid",
    "hot_pixel_centre",
    "hyperstack_channels",
    "imagej_signed_holograms",
    "jwst_dq",
    "lsm_as_argument",
    "master_links",
    "master_links_only_mask",
    "ome_file_set",
    "ome_file_set_holograms",
    "two_beads",
]
RANKS = [1, slow(3)]


def solved(comm, folder, expected):
    """The result, or the message of a refusal."""
    try:
        with comm.together():
            problem = distpr.load(folder / "problem.toml")
        # Only its shape is expected of a pattern without a support, so it needs no long search.
        brief = {"method": "er", "iterations": 1} if "shape" in expected else {}
        return distpr.solve(problem, comm=comm.mpi, **brief)
    except distpr.InputError as error:
        return str(error)


def test_no_case_is_left_out(data):
    cases = {each.parent.name for each in data.glob("awkward-files/*/expected.json")}
    assert cases == {*ANSWERED, *REFUSALS, "padded_aperture"}


@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("case", REFUSALS)
def test_a_case_is_refused(data, case, ranks):
    for message in on_ranks(ranks, solved, data / "awkward-files" / case, {}):
        assert re.search(REFUSALS[case], message)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
@pytest.mark.parametrize("case", ANSWERED)
def test_a_case_gets_the_right_answer(data, case, ranks):
    folder = data / "awkward-files" / case
    expected = json.loads((folder / "expected.json").read_text())
    result = on_ranks(ranks, solved, folder, expected)[0]
    assert not isinstance(result, str), result
    check_result(result, folder, expected)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", RANKS)
def test_a_padded_aperture_is_poor_until_it_is_cropped_as_the_note_says(data, ranks, tmp_path):
    """The file cannot say how wide its pupil is, so the note stands for the answer."""
    folder = data / "awkward-files" / "padded_aperture"
    expected = json.loads((folder / "expected.json").read_text())
    result = on_ranks(ranks, solved, folder, expected)[0]
    assert re.search(r"pupil fills 92% of the array.*crop the dark margin", " ".join(result.notes))
    assert result.verdict == "poor"

    for name in ("problem.toml", "images.fits"):
        shutil.copyfile(folder / name, tmp_path / name)
    aperture = fits.getdata(folder / "aperture.fits")
    fits.writeto(tmp_path / "aperture.fits", aperture[np.ix_(aperture.any(1), aperture.any(0))])
    check_result(on_ranks(ranks, solved, tmp_path, expected)[0], folder, expected)


def test_an_lsm_file_stands_for_a_problem_file(data):
    folder = data / "awkward-files" / "lsm_as_argument"
    arguments = json.loads((folder / "expected.json").read_text())["arguments"].split()
    succeeded(distpr_command(1, *arguments, "--dry-run", cwd=folder))


def test_an_ome_tiff_needs_no_key(tmp_path):
    """A bead at 520 nm and NA 0.85 in air, in pixels of 130 nm, with its focus between planes."""
    modes, (y, x) = {5: -0.2, 6: 0.3, 8: 0.15, 11: 0.2}, grid((128, 128), 128 * 0.85 * 130 / 520)
    phase, rho = sum(at * zernike(j, y, x) for j, at in modes.items()), np.hypot(y, x)
    per_nanometre = 2 * np.pi / 520 * np.sqrt(np.maximum(1 - (0.85 * rho) ** 2, 0))
    depths = 500 * np.arange(7)[:, None, None] - 1300
    images = abs(forward((rho <= 1) * np.exp(1j * (phase + depths * per_nanometre)))) ** 2
    counts = np.random.default_rng(0).poisson(3e4 * images / images.max())[:, 32:96, 32:96] + 100
    ome(tmp_path / "stack.ome.tif", counts.astype(np.uint16), aperture=0.85, pixel=130, step=0.5)
    done = succeeded(distpr_command(1, "solve", "stack.ome.tif", "--no-figure", cwd=tmp_path))
    assert "From the OME metadata" in " ".join(done.stdout.split())
    found = distpr.read_result(tmp_path / "result.h5").zernike
    assert found[4:22] == pytest.approx([modes.get(j, 0) for j in range(5, 23)], abs=0.03)
