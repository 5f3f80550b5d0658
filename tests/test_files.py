"""Readers, the problem file and the result file."""

import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from astropy.io import fits
from launching import on_ranks
from reference import disc_case

import distpr
from distpr.files.atomic import atomically

STACK = np.random.default_rng(0).integers(0, 60000, (5, 12, 17)).astype(np.uint16)
FIXTURES = Path(__file__).with_name("fixtures")


def whole(stack):
    height = stack.frame[0]
    halves = range(height // 2), range(height // 2, height)
    return np.array(
        [np.vstack([stack.read(m, rows) for rows in halves]) for m in range(len(stack))]
    )


def write_hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/data", data=STACK[None], compression="gzip")
        file["entry/exposure"] = [1.0, 2.0]


def write_pages(path):
    for page in STACK:
        tifffile.imwrite(path, page, append=True)


WRITERS = {
    "a.npy": lambda path: np.save(path, STACK),
    "fortran.npy": lambda path: np.save(path, np.asfortranarray(STACK.astype(">f4"))),
    "a.h5": write_hdf5,
    "a.tif": lambda path: tifffile.imwrite(path, STACK),
    "big-endian.TIFF": lambda path: tifffile.imwrite(path, STACK, byteorder=">"),
    "zipped.tif": lambda path: tifffile.imwrite(path, STACK, compression="zlib"),
    "lzw.tif": lambda path: tifffile.imwrite(path, STACK, compression="lzw"),
    "imagej.tif": lambda path: tifffile.imwrite(path, STACK, imagej=True),
    "a.ome.tif": lambda path: tifffile.imwrite(path, STACK, metadata={"axes": "ZYX"}),
    "pages.tif": write_pages,
    "scaled.fits": lambda path: fits.writeto(path, STACK),
    "a.fits.gz": lambda path: fits.writeto(path, STACK.astype(float)),
    "rice.fits": lambda path: fits.CompImageHDU(STACK.astype(np.int32)).writeto(path),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_stack_reads_back_by_rows(name, tmp_path):
    WRITERS[name](tmp_path / name)
    assert np.array_equal(whole(distpr.open_array(tmp_path / name)), STACK)


@pytest.mark.parametrize("kept", [0, 0.05, 0.6])
@pytest.mark.parametrize("name", [name for name in WRITERS if name != "pages.tif"])
def test_a_truncated_file_is_refused(name, kept, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(distpr.InputError, match="truncated"):
        whole(distpr.open_array(path))


@pytest.mark.parametrize("planes", [3, 4])
def test_a_short_stack_is_not_taken_for_a_colour_image(planes, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", STACK[:planes], photometric="rgb", planarconfig="separate")
    assert np.array_equal(whole(distpr.open_array(tmp_path / "a.tif")), STACK[:planes])


def test_a_glob_takes_its_files_in_natural_order(tmp_path):
    for number, plane in zip([1, 2, 10, 11, 100], STACK, strict=True):
        np.save(tmp_path / f"frame{number}.npy", plane)
    assert np.array_equal(whole(distpr.open_array("frame*.npy", tmp_path)), STACK)
    assert np.array_equal(
        whole(distpr.open_array(["frame2.npy", "frame1.npy"], tmp_path)), STACK[[1, 0]]
    )


def test_a_file_of_several_arrays_lists_them(tmp_path):
    path = tmp_path / "a.fits"
    images = [fits.ImageHDU(STACK[0], name="SCI"), fits.ImageHDU(STACK[1], name="ERR")]
    fits.HDUList([fits.PrimaryHDU(), *images]).writeto(path)
    with pytest.raises(distpr.InputError, match="several arrays: SCI, ERR"):
        distpr.open_array(path)
    assert np.array_equal(whole(distpr.open_array(f"{path}:err"))[0], STACK[1])
    assert np.array_equal(whole(distpr.open_array(f"{path}:1"))[0], STACK[0])


def test_a_pickled_array_is_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([[{}, {}]]))
    with pytest.raises(distpr.InputError):
        distpr.open_array(tmp_path / "a.npy")


PROBLEM = """kind = "wavefront"
[images]
path = "a.npy"
[optics]
wavelength = "520 nm"
pixel = "0.13 um"
numerical_aperture = 0.85
defocus = { start = "-1 um", step = "500 nm" }
[solver]
iterations = 3
"""


@pytest.mark.parametrize(
    "content",
    [
        PROBLEM.encode("utf-8-sig"),
        PROBLEM.encode("utf-16"),
        PROBLEM.replace("\n", "\r\n").encode(),
        PROBLEM.replace(" um", "µm")
        .replace("[optics]", "[Optics]")
        .replace("wavefront", "Wavefront")
        .encode(),
    ],
)
def test_a_problem_file_reads_as_people_save_it(content, tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "p.toml").write_bytes(content)
    problem = distpr.load(tmp_path / "p.toml")
    assert (problem.wavelength, problem.pixel, problem.settings.iterations) == (520e-9, 130e-9, 3)
    assert problem.defocus[4].amount == pytest.approx(1e-6)


@pytest.mark.parametrize(
    "method, section, estimated", [("auto", "pupil", "basis"), ("lbfgs", "images", "background")]
)
def test_the_stored_settings_repeat_the_run(method, section, estimated, tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "p.toml").write_text(PROBLEM)
    first = distpr.solve(distpr.load(tmp_path / "p.toml"), method=method, seed=4)
    (tmp_path / "again.toml").write_text(first.settings)
    assert np.array_equal(distpr.solve(distpr.load(tmp_path / "again.toml")).field, first.field)
    assert estimated in tomllib.loads(first.settings)[section]


def solve_and_write(comm, path):
    case = disc_case((37, 50))
    return distpr.solve(case.problem(wavelength="1 um"), output=path, comm=comm.mpi).arrays


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_result_file_holds_the_result(ranks, tmp_path):
    path = tmp_path / "new" / "result.h5"
    arrays = on_ranks(ranks, solve_and_write, path)[-1]
    assert list(path.parent.iterdir()) == [path]
    with h5py.File(path) as file:
        for name in ("field", "phase", "opd", "zernike", "history/error"):
            assert np.array_equal(file[name], arrays[name])
        assert file["field"].shape == (37, 50)
        expected = {"format_version": 1, "kind": "wavefront", "method": "auto", "ranks": ranks}
        assert {name: file.attrs[name] for name in expected} == expected
        assert file.attrs["error"] == file["history/error"][-1]
        assert file.attrs["ffts"] > file.attrs["evaluations"] > file.attrs["iterations"] > 0
        assert file.attrs["seconds"] > 0 and file.attrs["stop_reason"] == "tolerance"


def test_a_result_saves_reads_back_and_serves_as_a_start(tmp_path):
    problem, path = disc_case().problem(), tmp_path / "result.h5"
    result = distpr.solve(problem)
    field = result.field.copy()
    result.save(path)
    with pytest.raises(distpr.InputError, match="already exists"):
        result.save(path)
    assert repr(distpr.read_result(path)) == repr(result)
    assert distpr.solve(problem, start=path, method="lbfgs").iterations == 0
    assert np.array_equal(result.field, field)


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


def test_a_result_of_format_version_1_opens(tmp_path):
    result = distpr.read_result(FIXTURES / "result-v1.h5")
    assert (result.kind, result.stop_reason, result.verdict) == ("wavefront", "tolerance", "good")
    case = disc_case((16, 16))
    assert np.ptp((result.phase - case.phase)[case.aperture > 0]) < 1e-4
    assert result.zernike.shape == (37,) and result.history[-1] == result.error
    distpr.draw(FIXTURES / "result-v1.h5", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").stat().st_size > 10_000
