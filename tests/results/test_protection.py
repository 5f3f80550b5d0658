"""Tests of `distpr.results.protection`: no output replaces a file that is read."""

import os
from pathlib import Path

import h5py
import numpy as np
import pytest
import writers
from astropy.io import fits
from launching import distpr_command, succeeded
from reference import disc_case

import distpr

CASE = disc_case((16, 16))
FRAMES = np.random.default_rng(0).poisson(1000, (4, 32, 32)).astype(np.uint16)
OPTICS = {"wavelength": "532 nm", "pixel": "2 um"}
HOLOGRAM = OPTICS | {"distance": "100 um"}
FLAGS = "--kind holography --wavelength 532nm --pixel 2um --distance 100um --iterations 1"


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {each: each.read_bytes() for each in Path().rglob("*") if each.is_file()}


def assert_refused(write, *outputs):
    before = contents()
    assert outputs
    for output in outputs:
        for overwrite in (False, True):
            with pytest.raises(distpr.InputError, match=r"one of the (problem's )?inputs") as error:
                write(output=output, overwrite=overwrite)
            assert "overwrite" not in str(error.value)
    assert contents() == before


def assert_kept_by_runs(problem, *outputs):
    assert_refused(lambda **to: distpr.solve(problem, **to), *outputs)
    assert_refused(lambda **to: distpr.trials(problem, 2, **to), *outputs)


def positions(path, stack):
    names = [path.name, "elsewhere.ome.tif"]
    places = [[(name, page) for page in range(len(stack))] for name in names]
    for own, name in enumerate(names):
        text = writers.ome_xml(stack, "ZYX", places, own)
        writers.tiff(path.with_name(name), stack, description=text, metadata=None)


@pytest.mark.parametrize(
    "write, written, named",
    [
        (writers.master, "scan.h5", "scan.h5"),
        (writers.virtual, "scan.h5", "scan.h5"),
        (writers.ome_set, "set-*.ome.tif", "set-1.ome.tif"),
        (writers.ome_set, "set-*.ome.tif", "set-*.ome.tif"),
        (positions, "here.ome.tif", "here.ome.tif"),
        (writers.frame_by_frame(writers.tiff), "z*.tif", "z*.tif"),
        (writers.frame_by_frame(writers.tiff), "z*.tif", "."),
    ],
)
def test_every_file_of_a_stack_is_kept(write, written, named, tmp_path):
    write(tmp_path / written, FRAMES)
    keys = HOLOGRAM | {"distance": {"start": "100 um", "step": "50 um"}}
    assert len(contents()) > 1
    assert_kept_by_runs(distpr.Holography(distpr.open_array(named), **keys), *contents())


@pytest.mark.parametrize("key", ["dark", "flat", "mask"])
def test_a_calibration_is_kept_under_any_name(key):
    np.save("map.npy", np.eye(32) + (key == "flat"))
    os.link("map.npy", "hard.npy")
    Path("soft.npy").symlink_to("map.npy")
    problem = distpr.Holography(FRAMES[0], **HOLOGRAM, **{key: distpr.open_array("soft.npy")})
    assert_kept_by_runs(problem, "map.npy", "hard.npy", "soft.npy", "new/../map.npy")


def test_the_files_behind_arrays_are_kept(tmp_path):
    np.save("mapped.npy", FRAMES)
    view = np.asarray(np.load("mapped.npy", mmap_mode="r"))[0]
    assert_kept_by_runs(distpr.Holography(view, **HOLOGRAM), "mapped.npy")
    assert_refused(lambda **to: distpr.propagate(view, "1 mm", **to, **OPTICS), "mapped.npy")
    writers.virtual(tmp_path / "scan.h5", FRAMES[:3, :16, :16])
    with h5py.File("scan.h5") as file:
        names = []
        file.visit(names.append)
        assert_kept_by_runs(CASE.problem(file[names[-1]]), *Path().glob("*.h5"))


def test_a_checkpoint_takes_no_input_with_it():
    Path("out.h5.checkpoint").mkdir()
    np.save("out.h5.checkpoint/images.npy", CASE.images)
    assert_kept_by_runs(CASE.problem(distpr.open_array("out.h5.checkpoint")), "out.h5")


def test_only_a_start_that_is_a_result_is_refined_in_place():
    np.save("guess.npy", CASE.field)
    assert_refused(lambda **to: distpr.solve(CASE.problem(), start="guess.npy", **to), "guess.npy")
    distpr.solve(CASE.problem(), method="averaged:1", output="r.h5")
    result = distpr.solve(
        CASE.problem(), method="averaged:2", start="r.h5", output="r.h5", overwrite=True
    )
    result.save("r.h5", overwrite=True)
    assert distpr.read_result("r.h5").iterations == 2


@pytest.mark.parametrize("name", ["raw.fits", os.fsdecode(b"r\xe9w.fits")], ids=["plain", "latin"])
def test_what_is_made_of_a_result_keeps_it_and_its_data(name):
    fits.writeto(name, FRAMES[0])
    problem = distpr.Holography(distpr.open_array(name), **HOLOGRAM)
    result = distpr.solve(problem, iterations=1, output="r.h5")
    os.link("r.h5", "r.png")
    for write in (
        lambda **to: distpr.export("r.h5", **to),
        lambda **to: distpr.psf("r.h5", **to),
        lambda **to: distpr.propagate("r.h5", "1 mm", **to),
        lambda output, overwrite: distpr.draw("r.h5", output),
    ):
        assert_refused(write, "r.h5", "r.png", name)
    for write in (
        lambda **to: distpr.psf(result, **to),
        lambda **to: distpr.propagate(result, "1 mm", **to),
        lambda output, overwrite: result.save(output, overwrite=overwrite),
    ):
        assert_refused(write, name)


@pytest.mark.parametrize(
    "ranks, command",
    [
        (2, "solve raw.png -o raw.png"),
        (1, "eigenvalues raw.png -o raw.png"),
        (1, "solve raw.png --plugin own.py -o own.py"),
    ],
)
def test_a_command_refuses_with_status_2(ranks, command, tmp_path):
    writers.png(tmp_path / "raw.png", FRAMES[:1])
    Path("own.py").write_text("pass")
    before, flags = contents(), FLAGS.split()[:-2]
    done = distpr_command(ranks, *command.split(), *flags, "--overwrite", cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("one of the problem's inputs") == 1
    assert contents() == before


def test_a_figure_and_a_table_give_way_to_inputs(tmp_path):
    writers.png(tmp_path / "raw.png", FRAMES[:1])
    np.savetxt("raw.csv", np.eye(32), delimiter=",")
    before = contents()
    for command, skipped in (("solve", 1), ("trials --starts 1", 2)):
        words = f"{command} raw.png {FLAGS} --set images.dark=raw.csv -o raw.h5 --overwrite"
        done = succeeded(distpr_command(1, *words.split(), cwd=tmp_path))
        assert done.stdout.count("not written, because raw.") == skipped
        assert before.items() < contents().items()
