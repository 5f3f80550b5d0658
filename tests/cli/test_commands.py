"""The command line as users meet it, bad input included."""

import re
import shutil

import h5py
import numpy as np
import pytest
from launching import distpr_command, on_ranks, python, slow, succeeded
from microscope import assert_coefficients, microscope_images
from reference import forward

import distpr


@pytest.mark.parametrize("ranks", [2])
def test_the_demo_simulates_solves_and_draws(ranks, tmp_path):
    done = succeeded(distpr_command(ranks, "demo", cwd=tmp_path))
    assert done.stdout.count("the error fell below the tolerance") == 1
    assert "iteration" in done.stderr
    assert distpr.read_result(tmp_path / "distpr-demo" / "result.h5").truth_error < 1e-4
    assert (tmp_path / "distpr-demo" / "result.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ranks", [slow(1), 2])
def test_the_doctor_checks_the_installation(ranks):
    done = succeeded(distpr_command(ranks, "doctor"))
    assert f"Ranks      {ranks} on 1 host" in done.stdout
    assert "passed the self-check" in done.stdout


def test_flags_alone_describe_a_problem(tmp_path):
    np.save(tmp_path / "stack.npy", microscope_images(64, (-0.6, 0, 0.6))[0])
    (tmp_path / "result.png").write_text("a user's own picture")
    flags = "--wavelength 500nm --pixel 80nm --numerical-aperture 1.3 --defocus -0.6um:600nm"
    setting = "--set", "optics.refractive_index=1.5"
    succeeded(distpr_command(1, "solve", "stack.npy", *flags.split(), *setting, cwd=tmp_path))
    assert_coefficients(distpr.read_result(tmp_path / "result.h5"), 1e-3)
    assert (tmp_path / "result.png").read_text() == "a user's own picture"


def read(path, name):
    with h5py.File(path) as file:
        return file[name][()]


def simulate_all_noises(comm, folder):
    for noise in ("none", "gaussian", "filtered-gaussian"):
        distpr.simulate(
            "seven-segment", folder / noise, size=75, noise=noise, snr=30, comm=comm.mpi
        )


@pytest.mark.parametrize("ranks", [3])
def test_simulated_images_follow_the_conventions_on_any_ranks(ranks, tmp_path):
    on_ranks(1, simulate_all_noises, tmp_path / "one")
    on_ranks(ranks, simulate_all_noises, tmp_path)
    images = {}
    for noise in ("none", "gaussian", "filtered-gaussian"):
        images[noise] = read(tmp_path / noise / "images.h5", "images")
        assert np.array_equal(images[noise], read(tmp_path / "one" / noise / "images.h5", "images"))
    field, diversity = (
        read(tmp_path / "none/truth.h5", "field"),
        read(tmp_path / "none/pupil.h5", "diversity"),
    )
    assert np.allclose(images["none"], abs(forward(field * np.exp(1j * diversity))) ** 2)
    noise = images["gaussian"] - images["none"]
    assert 20 * np.log10(np.linalg.norm(images["none"]) / np.linalg.norm(noise)) == pytest.approx(
        30, abs=0.2
    )
    assert abs(forward(images["filtered-gaussian"])[:, :8, :8]).max() < 1e-12


@pytest.fixture(scope="module")
def spoilt(scene, tmp_path_factory):
    folder = shutil.copytree(scene.parent, tmp_path_factory.mktemp("spoilt") / "scene")
    np.save(folder / "zeros.npy", np.zeros((3, 64, 64)))
    np.save(folder / "empty.npy", np.zeros((64, 64)))
    np.save(folder / "two.npy", np.ones((2, 64, 64)))
    np.save(folder / "narrow.npy", np.ones((64, 60)))
    np.save(
        folder / "nan-in-last-rows.npy",
        np.where(np.arange(64)[:, None] > 40, np.nan, np.ones((3, 64, 64))),
    )
    (folder / "cut.h5").write_bytes((folder / "images.h5").read_bytes()[:20_000])
    (folder / "taken.h5").write_text("precious")
    (folder / "broken.toml").write_text("[optics]\nwavelength = 520 nm\n")
    with h5py.File(folder / "huge.h5", "w") as file:
        file.create_dataset("images", (3, 400_000, 400_000), "f4", chunks=(1, 64, 64))
    return folder


OPTICS = "--wavelength 1um --pixel 5um --f-number 10"
REFUSED_ON_ANY_RANKS = {
    "problem.toml --set images.path=image.h5": "no file image.h5. Did you mean 'images.h5'?",
    "problem.toml --set images.path=cut.h5": "truncated",
    "problem.toml --set images.path=zeros.npy": "no light in zeros.npy",
    "problem.toml --aperture empty.npy": "aperture is empty",
    "problem.toml --diversity nan-in-last-rows.npy": "NaN or infinite inside the aperture",
    f"huge.h5 {OPTICS} --defocus -1mm:1mm": "GiB of memory",
    "problem.toml -o taken.h5": "already exists",
    "problem.toml --iteration 5": "--iterations",
}
REFUSED = {
    "absent.toml": "no file absent.toml",
    "broken.toml": "line 2",
    "problem.toml --set images.path=two.npy": "has 3 planes, but needs 2",
    "problem.toml --mask narrow.npy": "is 64 x 60 pixels, but must be 64 x 64",
    "problem.toml --aperture narrow.npy": "the aperture is the FFT grid",
    "problem.toml --wavelength 520": "optics.wavelength: 520 has no unit",
    "problem.toml --defocus 1um,2um": "has 2 values, but images.h5 has 3 planes",
    "problem.toml --set optics.wavelenght=1um": "Did you mean 'wavelength'?",
    "problem.toml --set images.pixel=1um": "Did you mean 'optics.pixel'?",
    "problem.toml --set kind=wavefron": "Did you mean 'wavefront'?",
    "problem.toml --method lbgfs": "Did you mean 'lbfgs'?",
    "problem.toml --tolerance -1": "solver.tolerance",
    "problem.toml --precision half": "single, double",
    "problem.toml -o images.h5 --overwrite": "one of the problem's inputs",
    "problem.toml -o problem.toml --overwrite": "one of the problem's inputs",
    "problem.toml --set pupil.apperture=": "Did you mean 'aperture'?",
    "problem.toml --set images.planes=0,2": "like [0,2]",
    "problem.toml -o taken.h5/result.h5": "Cannot write",
    f"images.h5 {OPTICS}": "Add optics.defocus or optics.diversity",
    "empty.npy --wavelength 1um": "Add optics.pixel",
    "empty.npy --wavelength 1um --pixel 0.1um --numerical-aperture 1.4": "refractive index",
}


@pytest.mark.parametrize(
    "ranks, arguments, message",
    [(1, *each) for each in (REFUSED_ON_ANY_RANKS | REFUSED).items()]
    + [(3, *each) for each in REFUSED_ON_ANY_RANKS.items()],
)
def test_bad_input_gets_one_message_and_status_2(spoilt, ranks, arguments, message):
    before = set(spoilt.iterdir())
    done = distpr_command(ranks, "solve", *arguments.split(), cwd=spoilt)
    assert done.returncode == 2
    said = re.sub(r"\A(\[ *[\d.]+ s\] .*\n)+", "", done.stderr)  # A slow start shows progress.
    assert said.startswith("distpr: ") and said.count("\n") == 1, done.stderr
    assert message in done.stderr
    assert set(spoilt.iterdir()) == before
    assert (spoilt / "taken.h5").read_text() == "precious"


def test_a_bare_solve_imports_no_library_that_it_does_not_use(scene, tmp_path):
    solve = "-m", "distpr", "solve", scene, "-o", tmp_path / "r.h5", "--no-figure"
    imports = succeeded(python(1, "-X", "importtime", *solve)).stderr
    assert "numba" in imports
    for library in ("scipy.ndimage", "scipy.optimize", "skimage", "matplotlib", "astropy"):
        assert library not in imports
