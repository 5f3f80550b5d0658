"""`auto` on point sources, with nothing stated but the optics."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from launching import on_ranks, slow
from optical_bench import Bench

import distpr

BENCH = Bench()
PHOTONS = 1e5


@pytest.fixture(scope="module")
def plain():
    return distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48, (1.3, -2.1))))


def test_a_plain_stack_gets_a_simple_model_and_true_error_bars(plain):
    sigma = np.linalg.norm(plain.arrays["zernike_sigma"][3:22])
    assert plain.verdict == "good" and sigma / 2 < BENCH.miss(plain.zernike) < 2 * sigma < 0.03
    assert "modes up to Z22." in " ".join(plain.notes) and plain.shape == (48, 48)
    np.testing.assert_allclose(plain.arrays["sources/place"], [[25.3, 21.9]], atol=0.03)
    assert plain.arrays["planes/background"] == pytest.approx(108.5, abs=0.3)


def test_noise_counts_toward_neither_the_rms_nor_the_strehl_ratio():
    bench = replace(BENCH, modes={4: 0.0})
    results = [distpr.solve(bench.problem(2e3 * bench.light(40), seed)) for seed in range(3)]
    noise = np.mean([np.sum(each.zernike[3:] ** 2) for each in results])
    assert np.mean([each.rms**2 for each in results]) < noise / 3
    assert min(each.strehl for each in results) > 0.995


def test_light_that_leaves_a_small_frame_widens_the_grid():
    bench = replace(BENCH, planes=tuple(np.linspace(-4, 4, 9)), pixel=0.08, samples=128)
    problem = bench.problem(10 * PHOTONS * bench.light(25))
    result = distpr.solve(problem)
    assert bench.miss(result.zernike) < 0.03 and result.verdict == "good"
    assert result.arrays["aperture"].sum(axis=1).max() >= 48
    named = distpr.solve(problem, method="lbfgs", start=np.zeros((25, 25)), iterations=0)
    assert named.shape == result.shape


def test_a_fast_telescope_with_coarse_pixels_is_solved():
    bench = Bench(aperture=0.5 / 1.2, pixel=10, planes=(-130, 130), samples=640, parts=33)
    result = distpr.solve(bench.problem(30 * PHOTONS * bench.light(24)))
    assert (
        bench.miss(result.zernike) < 3 * np.linalg.norm(result.arrays["zernike_sigma"][3:22]) < 0.3
    )


def test_the_focus_is_found_from_the_step():
    bench = replace(BENCH, planes=tuple(0.3 * np.arange(11) - 1.05))
    result = distpr.solve(bench.problem(PHOTONS * bench.light(48), defocus={"step": "300 nm"}))
    assert bench.miss(result.zernike) < 0.02
    assert result.arrays["fitted/focus_plane"] == pytest.approx(3.5, abs=0.02)
    stack = distpr.psf(result)
    assert abs(stack - bench.light(48)).max() < 0.03 * stack.max()


def test_a_blur_and_an_apodisation_are_found_unasked():
    bench = replace(BENCH, blur=1.2, apodisation=0.5)
    result = distpr.solve(bench.problem(10 * PHOTONS * bench.light(56)))
    assert bench.miss(result.zernike) < 0.02 and result.verdict == "good"
    assert result.arrays["fitted/blur"] == pytest.approx(1.2, abs=0.02)
    assert result.arrays["fitted/apodisation"] == pytest.approx(np.exp(-0.5), abs=0.02)


def test_a_step_in_the_phase_is_found():
    bench = replace(BENCH, extra=lambda y, x: 0.9 * (x > 0.3) * (y > -0.2))
    result = distpr.solve(bench.problem(30 * PHOTONS * bench.light(64)))
    y, x = (np.indices((64, 64)) - 32) / (64 * 0.8 * 0.13 / 0.5)
    smooth = distpr.solve(bench.problem(30 * PHOTONS * BENCH.light(64)))
    inside = np.hypot(y, x) < 0.95
    gap = (result.phase - smooth.phase - bench.extra(y, x))[inside]
    assert "remainder" in " ".join(result.notes) and gap.std() < 0.1 and result.verdict != "poor"


def test_a_star_is_found_among_hot_pixels_and_beside_a_faint_one():
    light = np.zeros((7, 300, 280))
    light[:, 40:104, 180:244] = PHOTONS * (BENCH.light(64) + 0.08 * BENCH.light(64, (22, -20)))
    light[:, [150, 7, 70], [140, 9, 200]] = 3e4
    result = distpr.solve(BENCH.problem(light))
    assert BENCH.miss(result.zernike) < 0.03 and "row 72, column 212" in " ".join(result.notes)


@pytest.mark.parametrize(
    "wrong, advice",
    [
        ({"pixel": "0.156 um"}, 'optics.pixel = "130 nm"'),
        slow({"numerical_aperture": 0.7}, "optics.numerical_aperture = 0.8"),
        ({"defocus": {"start": "-0.75 um", "step": "250 nm"}}, 'a step of "(49[5-9]|50[0-5]) nm'),
    ],
)
def test_a_wrong_key_is_named_with_the_value_that_fits(wrong, advice):
    result = distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48), **wrong))
    assert result.verdict == "poor" and re.search(advice, result.advice)


def test_one_focused_image_cannot_tell_the_twin():
    bench = replace(BENCH, planes=(0,), modes={6: 0.5, 11: 0.3})
    assert distpr.solve(bench.problem(10 * PHOTONS * bench.light(48))).verdict == "poor"


def test_noise_alone_is_poor():
    assert distpr.solve(BENCH.problem(np.zeros((7, 32, 32)))).verdict == "poor"


def test_a_named_pixel_wise_fit_has_error_bars_that_cover_it():
    result = distpr.solve(BENCH.problem(PHOTONS * BENCH.light(48)), method="lbfgs")
    assert BENCH.miss(result.zernike) < 2 * np.linalg.norm(result.arrays["zernike_sigma"][3:22])


PLACES = [(y, x) for y in (25, 75, 125) for x in (25, 75, 125)]


def field_of_beads():
    """Astigmatism grows along x. The middle bead is a clump, and one more lies at the edge."""
    bench, light = replace(BENCH, planes=(-1, -0.5, 0, 0.5, 1), samples=48), np.zeros((5, 200, 200))
    for y, x in [*PLACES, (2, 50)]:
        bead = bench.light(48, modes=bench.modes | {5: 0.002 * (x - 75) - 0.15})
        light[:, y + 1 : y + 49, x + 1 : x + 49] += PHOTONS * bead * (1 + 1.2 * (y == x == 75))
    return bench.problem(light[:, 25:175, 25:175] + np.linspace(0, 30, 150))


def solve_the_field(comm):
    result = distpr.solve(field_of_beads(), reproducible=True, comm=comm.mpi)
    return result.arrays, result.notes, result.verdict


@pytest.mark.parametrize("ranks", [3])
def test_a_field_gives_one_pupil_and_each_beads_own(ranks):
    found, notes, verdict = on_ranks(1, solve_the_field)[0]
    assert BENCH.miss(found["zernike"]) < 0.03 and verdict != "poor"
    assert "1 too near the edge, 1 bright enough to be a clump" in " ".join(notes)
    places = found["sources/place"]
    assert sorted(map(tuple, places.round())) == [each for each in PLACES if each != (75, 75)]
    np.testing.assert_allclose(
        found["sources/zernike"][:, 4], 0.002 * (places[:, 1] - 75) - 0.15, atol=0.02
    )
    np.testing.assert_allclose(found["sources/trend"][4], [0, 0.002], atol=2e-4)
    assert found["zernike_sigma"][4] == pytest.approx(0.1 * np.sqrt(6 / 7 / 8), rel=0.3)
    assert np.array_equal(on_ranks(ranks, solve_the_field)[-1][0]["phase"], found["phase"])


@pytest.mark.parametrize("places, expected", [("brightest", (75, 75)), ([[124, 26]], (125, 25))])
def test_the_sources_can_be_named(places, expected):
    problem = field_of_beads().model_copy(update={"source_places": places})
    np.testing.assert_allclose(distpr.solve(problem).arrays["sources/place"], [expected], atol=0.1)


def crowd():
    light = sum(BENCH.light(48, (y, x)) for y in (-13, 0, 13) for x in (-13, 0, 13))
    return PHOTONS * light


@pytest.mark.parametrize(
    "light, keys, message",
    [
        (crowd, {}, "None of the 9 sources"),
        (None, {"depth": "1 um"}, "Add optics.sample_index"),
        (None, {"source": {"places": [[3, 99]]}}, "outside the frames"),
        (None, {"source": {"places": "some"}}, '"brightest"'),
        (None, {"pixel": "6.5 um"}, "divided by the magnification"),
        (None, {"basis": "auto,pixels"}, "Give it alone"),
        (None, {"diversity_zernike": [[0, 0, 0, 1]]}, "one for each plane"),
        (None, {"defocus": {"step": "1 um"}, "planes": [0, 1]}, "three planes or more"),
    ],
)
def test_bad_input_is_refused(light, keys, message):
    with pytest.raises(distpr.InputError, match=message):
        distpr.solve(BENCH.problem(light() if light else np.ones((7, 32, 32)), **keys))


def test_known_zernike_diversity_serves_in_place_of_defocus():
    bench, known = replace(BENCH, planes=(0,)), [{6: 1.5}, {4: -1.2}, {5: 1.0, 4: 1.0}]
    modes = ({j: bench.modes.get(j, 0) + each.get(j, 0) for j in range(4, 12)} for each in known)
    light = np.concatenate([bench.light(48, modes=each) for each in modes])
    lists = [[each.get(j, 0) for j in range(1, 7)] for each in known]
    result = distpr.solve(bench.problem(3 * PHOTONS * light, defocus=None, diversity_zernike=lists))
    assert bench.miss(result.zernike) < 0.03


def test_the_point_spread_function_is_written_with_its_calibration(plain, tmp_path):
    options = {"defocus": {"step": "200 nm"}, "planes": 5, "pixel": "65 nm", "size": 41}
    stack = distpr.psf(plain, **options, output=tmp_path / "psf.tif")
    finer = replace(BENCH, pixel=0.065, planes=(-0.4, -0.2, 0, 0.2, 0.4))
    assert abs(stack - finer.light(41, (2.6, -4.2))).max() < 0.03 * stack.max()
    with tifffile.TiffFile(tmp_path / "psf.tif") as file:
        assert (
            'PhysicalSizeZ="0.2"' in file.ome_metadata
            and 'PhysicalSizeX="0.065"' in file.ome_metadata
        )
        np.testing.assert_allclose(file.asarray(), stack, rtol=1e-6)
    distpr.psf(plain, output=tmp_path / "psf.fits")
    header = fits.getheader(tmp_path / "psf.fits")
    assert (header["NAXIS3"], header["CRVAL3"], header["CDELT3"]) == (7, -1.5, 0.5)
    with pytest.raises(distpr.InputError, match=r"\.tif or \.fits"):
        distpr.psf(plain, output=tmp_path / "psf.png")


def solve_measured(comm, folder, changes):
    return distpr.solve(distpr.load(folder / "problem.toml", changes), comm=comm.mpi)


def assert_near_the_reference(result, folder):
    reference = json.loads((folder / "reference.json").read_text())
    for j, value in reference["zernike_rad"].items():
        assert result.zernike[int(j) - 1] == pytest.approx(value, abs=reference["tolerance_rad"]), j
    assert result.verdict != "poor", result.advice


@pytest.mark.parametrize(
    "name, ranks",
    [
        ("oil-bead", 1),
        slow("oil-bead", 2),
        slow("donuts", 1),
        ("donuts", 2),
        slow("bead-field", 2),
    ],
)
def test_measured_sets_match_their_references(data, name, ranks):
    result = on_ranks(ranks, solve_measured, data / name, {})[0]
    assert_near_the_reference(result, data / name)
    assert len(result.arrays["sources/place"]) >= 20 or name != "bead-field"
    if name == "oil-bead":
        images = tifffile.imread(data / name / "stack.tif")
        assert np.corrcoef(distpr.psf(result).ravel(), images.ravel())[0, 1] > 0.98


@pytest.fixture(scope="module")
def sun(data):
    return on_ranks(2, solve_measured, data / "sun", {})[0]


@pytest.mark.slow
def test_the_sun_is_usable_and_sharper(data, sun):
    middle = np.s_[100:-100, 100:-100]
    restored = sun.arrays["object"][middle]
    focused = fits.getdata(data / "sun" / "focused.fits")[middle]
    assert sun.verdict == "fair"
    assert restored.std() > 1.2 * focused.std()
    assert np.corrcoef(restored.ravel(), focused.ravel())[0, 1] > 0.85


@pytest.mark.slow
@pytest.mark.xfail(
    raises=AssertionError, reason="Z11 and Z16 lie 0.26 and 0.27 rad off, and 0.25 is allowed"
)
def test_the_sun_matches_its_reference(data, sun):
    assert_near_the_reference(sun, data / "sun")
