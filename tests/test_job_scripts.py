"""The launch scripts against mocks. `launch/checks/slurm` runs `job.slurm` under Slurm too."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from launching import ENVIRONMENT

SCRIPT = Path(__file__).parent.parent / "launch" / "job.pbs"
MOCKS = {
    "qstat": "echo '    Resource_List.walltime = 00:02:03'",
    "qsub": 'echo "$DISTPR_RESTARTS $1" >submitted',
}


def write_mocks(folder, mocks):
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in mocks.items():
        (folder / name).write_text(f"#!/bin/sh\n{text}\n")
        (folder / name).chmod(0o755)


@pytest.mark.parametrize(
    "flags, status",
    [("--tolerance 0 --iterations 9999999", 75), ("--iterations 1", 0), ("--misfit none", 2)],
)
def test_a_pbs_job_is_resubmitted_only_if_it_is_unfinished(flags, status, scene, tmp_path):
    write_mocks(tmp_path, MOCKS)
    variables = {
        "PATH": f"{tmp_path}:{Path(sys.executable).parent}:{ENVIRONMENT['PATH']}",
        "PBS_O_WORKDIR": str(tmp_path),
        "PBS_JOBID": "1.mock",
        "DISTPR_LAUNCHER": "env",
        "DISTPR_ARGS": f"solve {scene} --method averaged --no-figure {flags}",
    }
    done = subprocess.run(["bash", SCRIPT], env=ENVIRONMENT | variables, timeout=120)
    assert done.returncode == status
    assert (tmp_path / "result.h5.checkpoint").exists() == (status == 75)
    submitted = [each.read_text() for each in tmp_path.glob("submitted")]
    assert submitted == [f"1 {SCRIPT.resolve()}\n"] * (status == 75)


@pytest.mark.parametrize("cpus", ["", "8"])
def test_srun_is_given_the_jobs_cpus_per_task(cpus, tmp_path):
    write_mocks(tmp_path, {"squeue": "echo 10:00", "srun": 'echo "$@"'})
    variables = {"PATH": f"{tmp_path}:/usr/bin:/bin", "SLURM_JOB_ID": "1"}
    variables |= {"SLURM_CPUS_PER_TASK": cpus} if cpus else {}
    command = ["bash", SCRIPT.with_name("job.slurm"), "solve"]
    words = subprocess.check_output(command, env=variables, text=True).split()
    options = words[: words.index("distpr")]
    assert [each for each in options if "cpus" in each] == ["--cpus-per-task=8"] * bool(cpus)


@pytest.fixture
def checkout(tmp_path):
    """The variables for a copy of the launch scripts, on a mock machine without FFTW's headers."""
    shutil.copytree(SCRIPT.parent, tmp_path / "launch")
    (tmp_path / "pyproject.toml").touch()
    installers = dict.fromkeys(["sudo", "apt-get", "dnf"], f"touch {tmp_path}/installed")
    write_mocks(tmp_path / "bin", installers | {"cc": "exit 1", "python3": ""})
    # As MPICH's does, this mpiexec gives up when it cannot print.
    mpiexec = "seq 50000 && seq 50000 >&2 && touch finished && exit 75"
    write_mocks(tmp_path / ".venv" / "bin", {"python": "", "distpr": "", "mpiexec": mpiexec})
    return {"PATH": f"{tmp_path}/bin:/usr/bin:/bin"}


def test_setting_up_installs_no_system_package(checkout, tmp_path):
    command = ["bash", tmp_path / "launch" / "run", "doctor"]
    done = subprocess.run(command, env=checkout, capture_output=True, text=True)
    assert done.returncode == 0 and "libfftw3-dev" in done.stderr
    assert not (tmp_path / "installed").exists()


@pytest.mark.parametrize("ending", ["2>&1 | head -1", "| head -1", ">/dev/full 2>/dev/full"])
def test_the_launcher_outlives_its_reader(ending, checkout, tmp_path):
    command = ["bash", "-o", "pipefail", "-c", f"bash launch/run -n 2 solve {ending}"]
    done = subprocess.run(command, env=checkout, cwd=tmp_path, capture_output=True, timeout=60)
    assert done.returncode == 75 and (tmp_path / "finished").exists()
    assert done.stdout.count(b"\n") == ("head" in ending)
