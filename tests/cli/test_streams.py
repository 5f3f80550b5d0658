"""Tests of `distpr.cli.streams`, and of all else that only reports: none of it costs a result."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from launching import ENVIRONMENT, distpr_command, slow, succeeded
from reference import disc_case

import distpr
from distpr.cli import by_products, progress

SOLVE = "solve {} --method averaged:3 -o out.h5"
STUDY = "trials {} --method averaged:3 --starts 2 -o out.h5"
HOMELESS = """
import pwd
def no_entry(uid):
    raise KeyError(uid)
pwd.getpwuid = no_entry
from distpr.cli import main
main()
"""


def in_shell(command, folder, **options):
    words = ["bash", "-c", f'"$0" -m distpr {command}', sys.executable]
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "env": ENVIRONMENT} | options
    return subprocess.run(words, cwd=folder, timeout=180, **options)


@pytest.mark.parametrize(
    "command, redirection",
    [(SOLVE, ""), (STUDY, "<&- >&- 2>&-"), slow(STUDY, ""), slow(SOLVE, ">/dev/full 2>&1")],
)
def test_a_run_outlives_its_streams(command, redirection, scene, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    words = f"{command.format(scene)} {redirection}"
    done = in_shell(words, tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0 and (tmp_path / "out.png").exists()
    assert distpr.read_result(tmp_path / "out.h5").iterations == 3


def test_text_that_is_all_of_a_commands_work_is_not_lost_in_silence(scene, tmp_path):
    done = in_shell(f"inspect {scene.with_name('images.h5')} >/dev/full", tmp_path)
    assert done.returncode == 1 and b"No space left" in done.stderr


def test_a_terminal_that_lacks_a_letter_gets_it_spelt(scene, tmp_path):
    variables = {"PYTHONIOENCODING": "ascii:strict", "DISTPR_PROGRESS": "bar"}
    words = f"{SOLVE.format(scene)} -o µ.h5 --no-figure"
    done = in_shell(words, tmp_path, env=ENVIRONMENT | variables)
    assert done.returncode == 0 and rb"\xb5.h5" in done.stdout and b"Fit" in done.stdout


@pytest.mark.parametrize("ranks", [1, slow(2)])
@pytest.mark.parametrize("command", [SOLVE, STUDY])
def test_names_need_not_be_utf_8(command, ranks, scene, tmp_path):
    folder = Path(shutil.copytree(scene.parent, tmp_path / os.fsdecode(b"d\xe9j\xe0")))
    images, output = (os.fsdecode(name) for name in (b"\xb5m.h5", b"\xff.h5"))
    (folder / "images.h5").rename(folder / images)
    words = [*command.format(folder / scene.name).split(), "--set", f"images.path={images}"]
    words += ["-o", output, "--resume"]
    stopped = distpr_command(ranks, *words, "--walltime", "0.001", cwd=folder)
    assert stopped.returncode == 75 and r"\xff.h5.checkpoint" in stopped.stderr
    assert r"Figure     \xff.png" in succeeded(distpr_command(ranks, *words, cwd=folder)).stdout
    assert r"d\\xe9j\\xe0/\\xb5m.h5" in distpr.read_result(folder / output).settings
    for suffix in (".html", ".csv", ".fits"):
        distpr.export(folder / output, folder / f"{output}{suffix}")
    assert r"<h1>\xff.h5</h1>" in (folder / f"{output}.html").read_text()


def test_a_refusal_may_name_a_file_that_is_not_utf_8(tmp_path):
    np.save(path := tmp_path / os.fsdecode(b"\xe9.npy"), disc_case().images)
    with pytest.raises(distpr.InputError, match="planes"):
        disc_case().problem(distpr.open_array(path), planes=[99])


def test_a_user_needs_no_home_and_may_inherit_any_back_end(scene, tmp_path):
    unset = ("HOME", "DISTPR_CACHE", "MPLCONFIGDIR", "XDG_CACHE_HOME", "XDG_CONFIG_HOME")
    variables = {name: value for name, value in ENVIRONMENT.items() if name not in unset}
    stack = distpr.open_array(scene.with_name("images.h5"))
    planes = [stack.read(plane, range(stack.frame[0])) for plane in range(len(stack))]
    fits.PrimaryHDU(planes).writeto(tmp_path / "images.fits")
    words = f"{SOLVE.format(scene)} --set images.path=images.fits".split()
    done = subprocess.run(
        [sys.executable, "-c", HOMELESS, *words],
        env=variables | {"MPLBACKEND": "inline", "OMP_NUM_THREADS": "1"},
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert "Figure     out.png" in succeeded(done).stdout
    assert sorted(each.name for each in tmp_path.iterdir()) == ["images.fits", "out.h5", "out.png"]


def fail(*arguments, **options):
    raise RuntimeError("out of order")


def test_a_summary_and_a_figure_that_fail_are_only_remarked_on(tmp_path, capsys):
    beside = by_products.ByProducts(tmp_path / "out.h5", [], overwrite=False)
    beside.summarize("Result", fail)
    beside.draw(fail)
    printed = capsys.readouterr().out
    assert printed.count("out of order") == 2 and "out.h5" in printed


@pytest.mark.parametrize("method", ["start", "update", "stop"])
def test_a_bar_that_fails_gives_way_to_lines(method, monkeypatch, capsys):
    monkeypatch.setenv("DISTPR_PROGRESS", "bar")
    monkeypatch.setattr("rich.progress.Progress.start", lambda self: None)
    monkeypatch.setattr(f"rich.progress.Progress.{method}", fail)
    with progress.progress_display(visible=True) as show:
        show(1, 2, "one")
        show(2, 2, "two")
    assert (" s] " in capsys.readouterr().err) == (method != "stop")


class Enough(Exception):
    pass


class OutOfTime(OSError):
    pass


@pytest.mark.parametrize(
    "kind", [Enough, OutOfTime, RuntimeError, ValueError, StopIteration, TimeoutError]
)
def test_a_callback_ends_a_run_by_raising(kind):
    def stop(at):
        raise kind

    with pytest.raises(kind):
        distpr.solve(disc_case((16, 16)).problem(), method="averaged:3", progress=stop)


@pytest.mark.parametrize("trouble", ["full", "closed", "ascii"])
def test_a_callback_whose_output_fails_costs_no_result(trouble, tmp_path, capsys):
    def write(at):
        path = Path("/dev/full") if trouble == "full" else tmp_path / "log"
        with path.open("w", encoding="ascii") as log:
            log.write("é" if trouble == "ascii" else "e")
        log.write("more")

    problem = disc_case((16, 16)).problem()
    assert distpr.solve(problem, method="averaged:3", progress=write).iterations == 3
    assert distpr.trials(problem, 2, method="averaged:3", progress=write).best.iterations == 3
    assert capsys.readouterr().err.count("going on") == 2
