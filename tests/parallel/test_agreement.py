"""Ranks that were asked different things, as a task farm starts them."""

import numpy as np
import pytest
from launching import finish, on_ranks, start, succeeded
from reference import Case, disc_case

import distpr

FARM = """
import os, sys
rank = os.environ.get("PMI_RANK") or os.environ["OMPI_COMM_WORLD_RANK"]
folder, *words = (each.replace("RANK", rank) for each in sys.argv[1:])
os.chdir(folder)
os.execv(sys.executable, [sys.executable, "-m", "distpr", *words])
"""
"""Starts distpr in a folder, with the rank's number in the place of RANK."""


def farm(*words, **options):
    return finish(start(2, "-c", FARM, *words, **options))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("folder", "output"), [(".", "RANK/result.h5"), ("RANK", "result.h5")], ids=["words", "folders"]
)
def test_different_commands_are_refused_once_or_run_alone(folder, output, scene, tmp_path):
    for rank in "01":
        (tmp_path / rank).mkdir()
    command = folder, "solve", scene, "--no-figure", "-o", output
    done = farm(*command, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("given different commands") == 1
    assert "DISTPR_ALONE=1" in done.stderr and not list(tmp_path.rglob("*.h5"))

    done = succeeded(farm(*command, cwd=tmp_path, env={"DISTPR_ALONE": "1"}))
    assert done.stdout.count("on 1 rank") == 2
    assert [distpr.read_result(each).verdict for each in tmp_path.rglob("*.h5")] == ["good"] * 2


@pytest.mark.mpi
def test_ranks_may_differ_in_their_threads(scene, tmp_path):
    done = farm(".", "solve", scene, "--no-figure", "--dry-run", "--threads=1RANK", cwd=tmp_path)
    succeeded(done)


def ask_differently(comm):
    """What each call's refusal names, where the last rank is asked something else."""
    case, odd = disc_case(), comm.rank == comm.size - 1
    other = Case(case.aperture, case.phase * (1 + 0.02 * odd), case.diversity)
    wave = {"wavelength": "500 nm", "pixel": "2 um", "comm": comm.mpi}
    quick = {"iterations": 1, "method": "averaged", "comm": comm.mpi}
    calls = [
        lambda: distpr.solve(other.problem(), **quick),
        lambda: distpr.solve(case.problem(case.images * (1 + odd)), **quick),
        lambda: distpr.solve(case.problem(), **quick, seed=int(odd)),
        lambda: distpr.trials(case.problem(), 2 + odd, **quick),
        lambda: distpr.propagate(other.field, "1 mm", **wave),
        lambda: distpr.hessian_eigenvalues(other.problem(), comm=comm.mpi),
    ]
    named = []
    for call in calls:
        with pytest.raises(distpr.InputError, match="COMM_SELF") as refusal:
            call()
        named.append(str(refusal.value).split(": ")[1].split()[0])
    rounded = case.images.astype(np.float32) if odd else case.images
    assert distpr.solve(case.problem(rounded), **quick).iterations == 1
    return named


@pytest.mark.parametrize("ranks", [2, 3])
def test_different_arrays_or_settings_in_python_are_refused_on_every_rank(ranks):
    expected = ["images.path", "images.path", "solver.seed", "starts", "wave", "images.path"]
    assert on_ranks(ranks, ask_differently) == [expected] * ranks
