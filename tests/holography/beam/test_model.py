"""Tests of `distpr.holography.beam.model`, against the analytic formulas of a beam."""

import json

import numpy as np
import pytest
from beams import PIXEL, SHAPE, WAVELENGTH, Beam, random_beam
from launching import distpr_command, on_ranks, slow, succeeded
from scipy.optimize import least_squares
from waves import holography

import distpr
from distpr.schema.settings import Settings

ROUND = Beam(distances=np.linspace(0, 18e-3, 5))


def solved(comm, seed):
    beam = random_beam(seed)
    return distpr.solve(beam.problem(beam.record(seed)[0]), comm=comm.mpi)


def assert_is_the_beam(result, beam):
    found = {name.removeprefix("beam/"): values for name, values in result.arrays.items()}
    waist = beam.waist * np.sqrt(beam.m2)
    assert result.verdict == "good"
    assert found["radius"] == pytest.approx(beam.radii, rel=0.03)
    assert found["waist_radius"] == pytest.approx(waist, rel=0.03)
    assert found["rayleigh_range"] == pytest.approx(beam.rayleigh, rel=0.03)
    assert found["divergence"] == pytest.approx(waist / beam.rayleigh, rel=0.03)
    assert found["waist_distance"] == pytest.approx(beam.waist_at, abs=0.03 * beam.rayleigh.min())
    assert found["m2"] == pytest.approx(beam.m2, rel=0.03) and found["m2"].min() > 0.999
    assert found["measured_m2"] == pytest.approx(beam.m2, rel=0.1)


@pytest.mark.parametrize("seed", [101, *map(slow, [100, *range(102, 112)])])
def test_a_random_beam_is_recovered_with_its_frames_wander_and_offsets(seed):
    beam = random_beam(seed)
    frames, shifts, offsets = beam.record(seed)
    result = distpr.solve(beam.problem(frames))
    assert_is_the_beam(result, beam)
    assert beam.miss(result.field, shifts[0]) < 0.08
    assert result.arrays["planes/shift"] == pytest.approx(shifts - shifts[0], abs=0.2)
    assert result.arrays["planes/background"] == pytest.approx(offsets, abs=1)
    if len(beam.modes) == 1 and beam.m2.max() == 1:
        assert result.arrays["beam/gaussian_radius"] == pytest.approx(beam.radii, rel=0.02)
        assert result.arrays["beam/gaussian_waist_radius"] == pytest.approx(beam.waist, rel=0.02)


@pytest.mark.parametrize("ranks", [2, slow(3)])
def test_the_ranks_do_not_change_a_beam(ranks):
    one, several = (on_ranks(count, solved, 101)[0] for count in (1, ranks))
    assert several.notes == one.notes and several.verdict == one.verdict
    for name in (name for name in one.arrays if name.startswith("beam/")):
        assert several.arrays[name] == pytest.approx(one.arrays[name], rel=1e-3)
    assert abs(several.field - one.field).max() < 1e-3 * abs(one.field).max()


@pytest.mark.parametrize(
    "keys, settings",
    [
        slow({"gain": 1, "read_noise": 5}, {"precision": "single"}),
        slow({"saturation": 2500}, {}),
        slow({"padding": 1.5}, {"seed": 3}),
        slow({"prior": "none"}, {"fit": ["shift"]}),
    ],
)
def test_other_keys_leave_a_beam_right(keys, settings):
    result = distpr.solve(ROUND.problem(ROUND.record()[0], **keys), **settings)
    assert_is_the_beam(result, ROUND)


@pytest.mark.slow
def test_the_smear_of_a_ccd_is_taken_off():
    frames, _, offsets = ROUND.record()
    smear = 0.004 * (frames - offsets[:, None, None]).sum(axis=1, keepdims=True)
    assert_is_the_beam(distpr.solve(ROUND.problem(frames + smear)), ROUND)


@pytest.mark.slow
def test_exact_and_steady_frames_are_a_beam_too():
    frames = np.array([ROUND.intensity(each, (0, 0)) for each in ROUND.distances])
    result = distpr.solve(ROUND.problem(frames))
    assert_is_the_beam(result, ROUND)
    assert ROUND.miss(result.field, (0, 0)) < 0.005


def test_stated_shifts_background_and_brightness_are_kept():
    frames, shifts, offsets = ROUND.record()
    frames -= offsets[:, None, None]
    brightness = frames.sum(axis=(1, 2))
    keys = {"shift": shifts.tolist(), "background": 0, "brightness": brightness.tolist()}
    result = distpr.solve(ROUND.problem(frames, **keys))
    assert (result.arrays["planes/shift"] == shifts).all()
    assert result.arrays["planes/flux"] == pytest.approx(brightness / brightness.mean())
    assert not any("Moved" in note or "Took off" in note for note in result.notes)
    assert ROUND.miss(result.field, (0, 0)) < 0.03


@pytest.mark.filterwarnings("ignore:.*aliased")
@pytest.mark.parametrize("fit", [None, slow(["tilt"])])
def test_a_tilt_that_the_frames_share_is_not_lost(fit):
    slope = np.array([400, -300])
    frames, shifts, _ = ROUND.record(wander=0 if fit else 0.3, slope=slope)
    result = distpr.solve(ROUND.problem(frames), fit=fit)
    far = abs(distpr.propagate(result, "18 mm")) ** 2
    centroid = (np.indices(SHAPE) * far).sum(axis=(1, 2)) / far.sum() - np.array(SHAPE) // 2
    assert centroid == pytest.approx(shifts[-1], abs=0.6)
    assert any("keeps the tilt" in note for note in result.notes) == (fit is None)


def test_a_named_method_and_an_object_in_a_wide_beam_are_not_read_as_a_beam():
    named = distpr.solve(ROUND.problem(ROUND.record()[0]), method="lbfgs:2")
    assert "beam/m2" not in named.arrays and not named.arrays["planes/shift"].any()
    assert "beam/m2" not in distpr.solve(holography(), iterations=2).arrays


def test_auto_and_a_named_method_share_no_model():
    label = ROUND.problem(ROUND.record()[0]).model_label
    assert label(Settings(method="auto")) != label(Settings(method="lbfgs"))


@pytest.mark.slow
def test_a_steady_mask_on_a_dark_ground_stays_a_hologram():
    y, x = np.indices((64, 64)) - 32
    mask, beam = (abs(y) < 12) & (abs(x) < 15) & (x % 10 < 5), Beam(distances=np.arange(4) * 7e-4)
    squared = np.add.outer(*[np.fft.fftfreq(64, PIXEL) ** 2] * 2)
    transfer = np.exp(-1j * np.pi * WAVELENGTH * beam.distances[:, None, None] * squared)
    result = distpr.solve(beam.problem(abs(np.fft.ifft2(np.fft.fft2(mask) * transfer)) ** 2))
    assert "beam/m2" not in result.arrays and abs(result.field - mask).max() < 0.02


@pytest.mark.slow
def test_the_summary_and_the_exports_have_the_beam(tmp_path):
    np.save(tmp_path / "frames.npy", ROUND.record()[0])
    (tmp_path / "problem.toml").write_text(
        'kind = "holography"\n[images]\npath = "frames.npy"\n[optics]\nwavelength = "1 um"\n'
        'pixel = "10 um"\ndistance = { start = "0 mm", step = "4.5 mm" }\n'
    )
    solving = "solve", "problem.toml", "-o", "beam.h5", "--no-figure"
    assert "Beam in x  M2 1.00" in succeeded(distpr_command(1, *solving, cwd=tmp_path)).stdout
    succeeded(distpr_command(1, "report", "beam.h5", "-o", "a.html", "-o", "a.csv", cwd=tmp_path))
    assert "The caustic" in (tmp_path / "a.html").read_text()
    assert "rayleigh_range x" in (tmp_path / "a.csv").read_text()


def gaussian_radius(image):
    y, x = np.indices(image.shape)

    def misses(p):
        return (p[0] * np.exp(-2 * ((y - p[1]) ** 2 + (x - p[2]) ** 2) / p[3] ** 2) - image).ravel()

    return least_squares(misses, [image.max(), *divmod(image.argmax(), len(x[0])), 15]).x[3]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*aliased")
def test_a_measured_caustic_has_the_radii_of_its_frames(data):
    wanted = json.loads((data / "beam-caustic/reference.json").read_text())
    result = distpr.solve(distpr.load(data / "beam-caustic/problem.toml"), precision="single")
    waves = distpr.propagate(result, [f"{each} m" for each in result.arrays["planes/distance"]])
    radii = 1e6 * result.sample * np.array([gaussian_radius(abs(each) ** 2) for each in waves])
    assert radii == pytest.approx(wanted["radius_um"], rel=wanted["tolerance"])
    assert 1e6 * result.arrays["beam/gaussian_radius"].mean(axis=1) == pytest.approx(
        radii, rel=0.01
    )
    assert 1e3 * result.arrays["beam/gaussian_waist_distance"] == pytest.approx(
        wanted["waist_distance_mm"], abs=wanted["waist_tolerance_mm"]
    )
    assert result.verdict == "fair"
