"""Propagation against analytic optics, the splitting methods against NumPy, measured holograms."""

import h5py
import imagecodecs
import numpy as np
import pytest
from launching import distpr_command, on_ranks, succeeded
from reference import complex_noise, derivative, field_distance, solver_for
from scipy.ndimage import gaussian_filter
from test_objective import evaluate

import distpr
from distpr.scenes.bar_chart import elements

WAVELENGTH, PIXEL = 0.5e-6, 1e-6
OPTICS = {"wavelength": "500 nm", "pixel": "1 um"}
SHAPE, DISTANCES = (45, 56), np.array([0, 20, 55, -35]) * 1e-6


def propagated(wave, distance, shift=(0, 0), pixel=PIXEL, wavelength=WAVELENGTH):
    y, x = np.meshgrid(*map(np.fft.fftfreq, wave.shape), indexing="ij")
    axial = wavelength**-2 - (y * y + x * x) / pixel**2
    turns = distance * (np.sqrt(abs(axial)) - 1 / wavelength) - y * shift[0] - x * shift[1]
    return np.fft.ifft2(np.fft.fft2(wave) * np.exp(2j * np.pi * turns) * (axial >= 0))


WAVE = np.exp(0.8 * gaussian_filter(complex_noise(0, SHAPE), 1.5, mode="wrap"))
IMAGES = np.array([abs(propagated(WAVE, each)) ** 2 for each in DISTANCES])


def holography(images=IMAGES, distances=DISTANCES, **keys):
    return distpr.Holography(images, distance=[f"{z} m" for z in distances], **OPTICS | keys)


def gaussian_beam(z, waist=8e-6):
    y, x = ((np.arange(n) - n // 2) * PIXEL for n in (131, 150))
    q = 1 + 1j * z * WAVELENGTH / (np.pi * waist**2)
    return np.exp(-(y[:, None] ** 2 + x**2) / waist**2 / q) / q


def beams(comm):
    return [
        distpr.propagate(gaussian_beam(0), "250 um", propagation=kind, comm=comm.mpi, **OPTICS)
        for kind in ("fresnel", "angular-spectrum")
    ]


@pytest.mark.filterwarnings("ignore:Over")
@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_gaussian_beam_spreads_as_theory_says(ranks):
    fresnel, exact = on_ranks(ranks, beams)[-1]
    assert abs(fresnel - gaussian_beam(250e-6)).max() < 1e-12
    assert abs(exact - propagated(gaussian_beam(0), 250e-6)).max() < 1e-12
    assert 1e-6 < abs(exact - fresnel).max() < 1e-3


def test_propagation_conserves_energy_and_back_propagation_is_its_adjoint():
    u, v = complex_noise(1, SHAPE), complex_noise(2, SHAPE)
    there, back = distpr.propagate(u, "30 um", **OPTICS), distpr.propagate(v, "-30 um", **OPTICS)
    assert np.linalg.norm(there) == pytest.approx(np.linalg.norm(u), rel=1e-12)
    assert np.vdot(v, there) == pytest.approx(np.vdot(back, u), rel=1e-12)


def test_padding_prevents_the_wrap_around_that_is_warned_of():
    truth = gaussian_beam(2e-3)
    with pytest.warns(UserWarning, match="aliased"):
        wrapped = distpr.propagate(gaussian_beam(0), "2 mm", propagation="fresnel", **OPTICS)
    padded = distpr.propagate(gaussian_beam(0), "2 mm", propagation="fresnel", padding=8, **OPTICS)
    assert field_distance(padded, truth) < 0.5 * field_distance(wrapped, truth)


def project(wave, plane):
    there = propagated(wave, DISTANCES[plane])
    return propagated(IMAGES[plane] ** 0.5 * there / abs(there), -DISTANCES[plane])


START = np.exp(0.3j * complex_noise(3, SHAPE).real)


def plain_methods(relaxation):
    gs = x = mean = START
    copies = np.array([START] * 4)
    for _ in range(5):
        for plane in (0, 1):
            gs = gs + relaxation * (project(gs, plane) - gs)
        y = project(x, 0)
        x = x + relaxation * (project(2 * y - x, 1) - y)
        projections = np.array([project(copy, plane) for plane, copy in enumerate(copies)])
        copies += relaxation * (2 * projections.mean(axis=0) - mean - projections)
        mean = mean + relaxation * (projections.mean(axis=0) - mean)
    return {"sequential": gs, "dr": project(x, 0), "ppxa": mean}


def our_methods(comm, relaxation):
    settings = {"start": START, "relaxation": relaxation, "iterations": 5, "comm": comm.mpi}
    planes = {"sequential": [0, 1], "dr": [0, 1], "ppxa": None}
    return {
        name: distpr.solve(holography(planes=used), method=name, **settings).field
        for name, used in planes.items()
    }


@pytest.mark.parametrize("ranks, relaxation", [(1, 1.0), (2, 0.7), (3, 1.3)])
def test_the_splitting_methods_match_numpy(ranks, relaxation):
    ours = on_ranks(ranks, our_methods, relaxation)[0]
    for name, expected in plain_methods(relaxation).items():
        assert field_distance(ours[name], expected) < 1e-11, name


@pytest.mark.parametrize("misfit", ["intensity", "poisson"])
def test_a_stiff_operator_stands_in_for_the_projection(misfit):
    found = distpr.solve(
        holography(planes=[0, 1]), method="dr:5", misfit=misfit, alpha=1e10, start=START
    )
    assert field_distance(found.field, plain_methods(1.0)["dr"]) < 1e-7


def test_the_gradient_matches_finite_differences_with_padding():
    task = solver_for(holography(padding=1.5), misfit="poisson").task
    x, direction = (complex_noise(seed, task.space.new().shape) for seed in (0, 1))
    slope = derivative(lambda h: evaluate(task, x + h * direction)[0].value, 1e-5)
    assert np.vdot(evaluate(task, x)[1], direction).real == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("method", ["auto", "ncg", "newton"])
def test_the_wave_is_recovered_through_a_real_camera(method):
    flat = 1 + 0.2 * np.random.default_rng(0).random(SHAPE)
    flat[3, 4] = 0
    frames = 1000 * IMAGES * flat * np.array([1, 0.5, 2, 1.3])[:, None, None] + 100
    result = distpr.solve(holography(frames, flat=flat, dark=100), method=method)
    scale = np.linalg.norm(WAVE) / np.linalg.norm(result.field)
    assert field_distance(scale * result.field, WAVE) < 0.01 and result.verdict == "good"
    assert "Left out 4 pixels: zero in the flat field." in result.notes
    flux = result.arrays["planes/flux"]
    np.testing.assert_allclose(flux / flux[0], [1, 0.5, 2, 1.3], rtol=1e-3)


def registered(comm, images):
    result = distpr.solve(holography(images), fit=["shift", "distance"], comm=comm.mpi)
    return result.error, result.arrays["planes/shift"], result.arrays["planes/distance"]


@pytest.mark.parametrize("ranks", [1, 3])
def test_shifts_and_distances_are_refined(ranks):
    shifts = np.array([[0, 0], [0.6, -0.4], [-0.3, 0.8], [0.5, 0.5]])
    distances = DISTANCES * [1, 1.05, 0.97, 1.04]
    places = zip(distances, shifts, strict=True)
    images = np.array([abs(propagated(WAVE, *place)) ** 2 for place in places])
    error, found_shifts, found_distances = on_ranks(ranks, registered, images)[0]
    assert error < 0.1 * distpr.solve(holography(images)).error
    assert abs(found_shifts - shifts).max() < 0.05
    assert abs(found_distances - distances).max() < 0.3e-6


@pytest.mark.parametrize(
    "keys, message",
    [
        ({"distances": DISTANCES[:3]}, "3 values, but .* 4 planes"),
        ({"distances": np.zeros(4)}, "one distance"),
        ({"planes": [0]}, "one distance"),
        ({"binning": 16}, "does not fit"),
        ({"brightness": [1, 2]}, "brightness has 2 values"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(distpr.InputError, match=message):
        holography(**keys)


def chart(folder, name, size):
    path = distpr.simulate(name, folder, size=size)
    with h5py.File(folder / "images.h5") as images, h5py.File(folder / "truth.h5") as truth:
        return path, images["images"][()], truth["field"][()]


@pytest.mark.parametrize("sigma", [0.3, 1])
def test_the_gaussian_operator_beats_the_projection(tmp_path, sigma):
    path, images, truth = chart(tmp_path, "bar-chart", 128)
    images += sigma * complex_noise(0, images.shape).real
    problem = distpr.load(path, {"images.path": images, "images.sigma": sigma})
    hard, soft = (
        distpr.solve(problem, method="dr:100", misfit=name) for name in ("amplitude", "intensity")
    )
    gain = field_distance(hard.field, truth) / field_distance(soft.field, truth)
    assert 20 * np.log10(gain) > 0.5 and soft.stop_reason == "discrepancy"


@pytest.mark.slow
def test_with_a_prior_super_resolution_costs_nothing(tmp_path):
    path, images, truth = chart(tmp_path, "binned-bar-chart", 96)
    images += 0.5 * complex_noise(0, images.shape).real

    def distance(binning):
        changes = {"images.path": images, "images.sigma": 0.5, "images.binning": binning}
        field = distpr.solve(distpr.load(path, changes), precision="single").field
        return field_distance(np.kron(field, np.ones((2 // binning,) * 2)) * binning / 2, truth)

    assert distance(2) < 0.7 * distance(1)


@pytest.mark.slow
def test_super_resolution_separates_bars_one_sample_wide(tmp_path):
    path, images, _ = chart(tmp_path, "binned-bar-chart", 256)
    images += 0.1 * complex_noise(0, images.shape).real
    top, left, _ = next(each for each in elements(256) if each[2] == 1)

    def contrast(binning):
        changes = {"images.path": images, "images.sigma": 0.1, "images.binning": binning}
        settings = {"method": "dr:100", "misfit": "intensity", "discrepancy": "off"}
        field = distpr.solve(distpr.load(path, changes), **settings).field
        light = np.kron(abs(field) ** 2, np.ones((2 // binning,) * 2))
        across = light[top : top + 5, left : left + 5].mean(axis=1) / np.median(light)
        return across[1::2].min() - across[::2].max()

    assert contrast(2) > 0.25 and contrast(1) <= 0


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2])
def test_measured_holograms_predict_the_plane_that_was_left_out(ranks, data, tmp_path):
    folder, output = data / "holograms", tmp_path / "result.h5"
    arguments = "solve", folder / "problem.toml", "-o", output, "--iterations", 60
    assert "saturated" in succeeded(distpr_command(ranks, *arguments)).stdout
    result = distpr.read_result(output)
    assert result.verdict == "fair"
    field = result.field
    ours = propagated(field, 100e-6, pixel=0.16e-6, wavelength=532e-9)
    succeeded(
        distpr_command(1, "propagate", output, "--distance", "100um", "-o", tmp_path / "z.h5")
    )
    with h5py.File(tmp_path / "z.h5") as file:
        assert field_distance(file["field"][()], ours) < 1e-9
    image, flat = (
        imagecodecs.imread(folder / name)[200:600, 200:800] for name in ("z+100um.png", "flat.png")
    )
    assert (
        np.corrcoef(abs(ours[200:600, 200:800]).ravel() ** 2, (image / flat).ravel())[0, 1] > 0.62
    )
