"""The PBS script against a mock scheduler. `launch/checks/slurm` runs the other under Slurm."""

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


@pytest.mark.parametrize(
    "flags, status",
    [("--tolerance 0 --iterations 9999999", 75), ("--iterations 1", 0), ("--misfit none", 2)],
)
def test_a_pbs_job_is_resubmitted_only_if_it_is_unfinished(flags, status, scene, tmp_path):
    for name, text in MOCKS.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)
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
