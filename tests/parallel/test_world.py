"""Tests of `distpr.parallel.world`."""

import sys

import pytest
from launching import (
    distpr_command,
    python,
    succeeded,
)

import distpr


def test_a_launcher_that_does_not_match_the_library_is_explained(tmp_path):
    done = distpr_command(1, "demo", cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode == 2
    assert "each thinks that it is alone" in done.stderr or "finds no MPI library" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "2"},
        {"PMI_SIZE": "4", "PMI_RANK": "2", "PMI_FD": "99"},
    ],
)
def test_a_task_that_only_inherits_variables_is_told_how_to_run_alone(variables, scene, tmp_path):
    command = "solve", scene, "--no-figure"
    done = distpr_command(1, *command, cwd=tmp_path, env=variables)
    assert done.returncode == 2 and "DISTPR_ALONE=1" in done.stderr
    done = distpr_command(1, *command, cwd=tmp_path, env=variables | {"DISTPR_ALONE": "1"})
    assert "on 1 rank" in succeeded(done).stdout


def test_a_command_typed_in_the_shell_of_srun_runs_alone(scene, tmp_path):
    shell = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1", "SLURM_TASK_PID": "1"}
    on_a_terminal = "import os, pty, sys; sys.exit(pty.spawn(sys.argv[1:]) and 1)"
    command = sys.executable, "-m", "distpr", "solve", scene, "--no-figure"
    variables = shell | {"PMI_SIZE": "4", "PMI_RANK": "0"}
    done = succeeded(python(1, "-c", on_a_terminal, *command, cwd=tmp_path, env=variables))
    assert "on 1 rank" in done.stdout


def test_one_process_needs_no_mpi_library(scene, tmp_path):
    no_library = {"MPI4PY_LIBMPI": str(tmp_path / "absent.so"), "MPI4PY_MPIABI": ""}
    done = succeeded(distpr_command(1, "solve", scene, "--no-figure", cwd=tmp_path, env=no_library))
    assert "good" in done.stdout
    assert 'backend = "pyfftw"' in distpr.read_result(tmp_path / "result.h5").settings


def test_importing_starts_no_mpi_and_changes_nothing():
    program = (
        "import os, sys; before = dict(os.environ); import distpr; distpr.solve, distpr.Wavefront;"
        "assert dict(os.environ) == before; assert 'mpi4py.MPI' not in sys.modules"
    )
    succeeded(python(1, "-c", program))
