"""Slabs, reductions and the vector space, under mpiexec."""

import sys

import numpy as np
import pytest
from launching import (
    attempt_on_ranks,
    distpr_command,
    on_fresh_ranks,
    on_ranks,
    python,
    slow,
    succeeded,
)
from reference import complex_noise, disc_case

import distpr
from distpr.parallel import slabs
from distpr.parallel.slabs import Slabs, as_slice
from distpr.parallel.space import SlabSpace
from distpr.precision import DOUBLE


def move_slabs(comm):
    slabs.PIECE_ELEMENTS = 16
    totals = []
    for height, width in [(13, 7), (2, 9), (9, 2), (1, 1), (64, 64)]:
        whole = np.random.default_rng(height).standard_normal((height, width))
        rows, columns = Slabs(comm, height), Slabs(comm, width, unit=4)
        assert [row for span in rows.spans for row in span] == list(range(height))
        mine = whole[as_slice(rows.mine)]

        assert np.array_equal(slabs.transpose(mine, rows, columns), whole.T[as_slice(columns.mine)])
        strips = Slabs(comm, height, unit=5)
        assert np.array_equal(slabs.redeal(mine, rows, strips), whole[as_slice(strips.mine)])
        assert np.array_equal(
            slabs.sample(mine, rows, range(0, height, 3), slice(1)), whole[::3, :1]
        )

        pieces = [values for _, values in slabs.stream(comm, mine, rows.mine)]
        assert all(piece.size <= max(16, width) for piece in pieces)
        assert np.array_equal(np.concatenate(pieces), whole) if comm.is_root else not pieces

        assert rows.total(mine.sum(axis=1)) == pytest.approx(whole.sum())
        totals.append(Slabs(comm, height, ordered_sums=True).total(mine.sum(axis=1)))
        assert totals[-1] == whole.sum(axis=1).sum()

        space = SlabSpace(rows, width, DOUBLE)
        a, b = complex_noise(1, (2, height, width))
        x, y = a[as_slice(rows.mine)].copy(), b[as_slice(rows.mine)].copy()
        assert space.inner((x, y), (y, y)) == pytest.approx(
            [np.vdot(a, b).real, np.vdot(b, b).real]
        )
        assert np.allclose(space.combine(x, (2, y), (-3, x)), (2 * b - 3 * a)[as_slice(rows.mine)])
        assert not space.combine(x).any()
    return totals


@pytest.mark.parametrize("ranks", [1, 2, 3, 4])
def test_slabs_move_and_add_up_for_any_split(ranks):
    first, *others = on_fresh_ranks(ranks, move_slabs)
    assert all(other == first for other in others)


def fail_on_some_ranks(comm, failing):
    if comm.rank in failing:
        raise ZeroDivisionError("a fault on some ranks")
    comm.sum(np.ones(1))


@pytest.mark.parametrize("ranks, failing", [slow(2, [0]), (3, [1, 2])])
def test_an_exception_on_some_ranks_ends_the_job_with_one_message(ranks, failing):
    done, _ = attempt_on_ranks(ranks, fail_on_some_ranks, failing)
    assert done.returncode == 1
    assert done.stderr.count("ZeroDivisionError: a fault on some ranks") == 1
    assert f"rank {failing[0]}:" in done.stderr


def solve_in_subgroups(comm):
    group = comm.mpi.Split(comm.rank % 2)
    case = disc_case(waves=(0, 1 + comm.rank % 2))
    with pytest.raises(distpr.InputError, match="no light"):
        distpr.solve(case.problem(0 * case.images), comm=group)
    whole = distpr.solve(case.problem(), comm=group)
    part = distpr.solve(case.problem(), comm=group, gather=False)
    assert np.allclose(part.field, whole.field[as_slice(part.rows)])
    return whole.ranks, whole.error, len(part.rows)


@pytest.mark.parametrize("ranks", [3])
def test_solve_lives_inside_a_users_own_communicators(ranks):
    sizes, errors, rows = zip(*on_ranks(ranks, solve_in_subgroups), strict=True)
    assert sizes == (2, 1, 2)
    assert max(errors) < 1e-6
    assert rows == (13, 25, 12)


def test_a_launcher_that_does_not_match_the_library_is_explained(tmp_path):
    done = distpr_command(1, "demo", cwd=tmp_path, env={"SLURM_STEP_NUM_TASKS": "4"})
    assert done.returncode == 2
    assert "each thinks that it is alone" in done.stderr or "finds no MPI library" in done.stderr
    assert not list(tmp_path.iterdir())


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
