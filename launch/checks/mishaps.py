"""python mishaps.py MPIEXEC MOMENTS   The work of `mishaps`, in a folder with a disk `small`.

Nothing is lost if what a checkpoint holds never shrinks, and the answer in the end has the bits of
a run that nothing disturbed.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

os.environ |= {"DISTPR_CACHE": str(Path("cache").absolute()), "OPENBLAS_NUM_THREADS": "1"}

import h5py
import numpy as np
import psutil
import same

import distpr
from distpr.cli import main as command_line

EXACT = "--reproducible --backend pyfftw --threads 1 --no-figure --resume"
CASES = {
    "a bare wavefront, auto": ("seven-segment", 256, "solve"),
    "a bead, auto": ("bead", 32, "solve"),
    "a scene, auto": ("granulation", 64, "solve"),
    "a pattern, auto": ("tiles", 32, "solve --support auto"),
    "a volume, hio": ("crystal", 24, "solve --method hio:150,er:20 --seed 1"),
    "a hologram, auto": ("specks", 48, "solve"),
    "a study of wavefronts": ("annular", 48, "trials --starts 5 --method lbfgs --method auto"),
    "a study of a bead": ("bead", 24, "trials --starts 2"),
    "a study of a pattern": ("cells", 32, "trials --starts 3 --generations 2 --method hio:99,er:9"),
    "a study of holograms": ("bar-chart", 48, "trials --starts 4 --method dr:60"),
}
UNDER_MPI = 10
"""One job in so many runs on two ranks. The others are forks, which start in no time."""


def arguments_of(case: str, output: Path) -> list[str]:
    scene, size, command = CASES[case]
    problem = Path(f"{scene}-{size}", "problem.toml")
    if not problem.exists():
        distpr.simulate(scene, problem.parent, size=size, noise="poisson", snr=35)
    return [*command.split(), str(problem), *EXACT.split(), "-o", str(output)]


def run_here(arguments: list[str]) -> None:
    """The command, in this process. Whatever it prints goes to a log."""
    sys.argv[1:], streams = arguments, (sys.stdout, sys.stderr)
    with Path("job.log").open("w") as sys.stdout:
        sys.stderr = sys.stdout
        try:
            command_line()
        except SystemExit as end:
            status = end.code
    sys.stdout, sys.stderr = streams
    if status:
        sys.exit(f"status {status} from {' '.join(arguments)}:\n{Path('job.log').read_text()}")


def progress(output: Path) -> tuple[int, ...]:
    """How much work is stored, in an order in which it must never fall."""
    checkpoint = Path(f"{output}.checkpoint")
    if output.exists():
        return (3,)
    if checkpoint.is_dir():
        journal = checkpoint / "journal.jsonl"
        return 1, journal.read_bytes().count(b"\n") if journal.exists() else 0
    if not checkpoint.exists():
        return (0,)
    with h5py.File(checkpoint) as file:
        if "run" in file:
            return 2, len(json.loads(file["run"][()])["fields"]["errors"])
        labels = [label for label, _ in json.loads(file["milestones/notes"][()])[0]]
        return 1, "tuning" in labels, len(labels)  # That milestone replaces those before it.


def last_change(folder: Path) -> int:
    with suppress(FileNotFoundError):
        return max((each.stat().st_mtime_ns for each in folder.rglob("*")), default=0)
    return time.time_ns()


def kill_after(seconds: float, arguments: list[str], folder: Path, launcher: list[str]) -> bool:
    """The time counts from the job's first write. Returns whether it was still running."""
    before = last_change(folder)
    if launcher:
        command = [*launcher, sys.executable, "-m", "distpr", *arguments]
        job = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        is_running, status = (lambda: job.poll() is None), job.wait
    else:
        job = get_context("fork").Process(target=run_here, args=(arguments,))
        job.start()
        is_running, status = job.is_alive, lambda: job.join() or job.exitcode
    deadline = time.monotonic() + 120
    while is_running() and last_change(folder) <= before and time.monotonic() < deadline:
        time.sleep(0.003)
    time.sleep(seconds)
    if was_running := is_running():
        for each in [*psutil.Process(job.pid).children(recursive=True), psutil.Process(job.pid)]:
            with suppress(psutil.NoSuchProcess):
                each.send_signal(signal.SIGKILL)
    if status() and not was_running:
        sys.exit(f"a job failed by itself: {' '.join(arguments)}")
    return was_running


def check_kills(case: str, moments: int, mpiexec: str, generator: np.random.Generator) -> None:
    """Each job takes up the last one's checkpoint. The last is left to finish."""
    reference, folder = Path("reference.h5"), Path("killed")
    output, often = folder / "out.h5", ["--checkpoint-every", "0.05"]
    for flags in ([], often):  # The first run loads the kernels, and the second is timed.
        reference.unlink(missing_ok=True)
        began = time.monotonic()
        run_here([*arguments_of(case, reference), *flags])
    span, arguments = time.monotonic() - began, [*arguments_of(case, output), *often]
    stages = set()
    killed = finished = 0
    while killed < moments:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        while killed < moments and not output.exists():
            launcher = [mpiexec, "-n", "2"] if killed % UNDER_MPI == 3 else []
            before = progress(output)
            killed += kill_after(generator.uniform(0, span / 4), arguments, folder, launcher)
            stages.add(progress(output))
            if progress(output) < before:
                sys.exit(f"{case}: the checkpoint fell from {before} to {progress(output)}")
        run_here(arguments)
        same.main(reference, output)
        if left := [each.name for each in folder.iterdir() if each.suffix not in (".h5", ".csv")]:
            sys.exit(f"{case}: {left} was left behind")
        finished += 1
    print(
        f"{case}: {killed} kills at {len(stages)} stages; {finished} runs end with the same bits",
        flush=True,
    )


def run_apart(arguments: list[str], **variables: str) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "distpr", *arguments]
    return subprocess.run(command, env=os.environ | variables, capture_output=True, text=True)


def solve_with_caches(folder: Path) -> None:
    """Not reproducibly, so that wisdom is used too."""
    arguments = "solve scene/problem.toml --method averaged:3 --overwrite --no-figure -o cached.h5"
    caches = {"NUMBA_CACHE_DIR": str(folder / "kernels"), "DISTPR_CACHE": str(folder / "plans")}
    done = run_apart(arguments.split(), **caches)
    if done.returncode or abs(distpr.read_result("cached.h5").error / expected_error() - 1) > 1e-9:
        sys.exit(f"a solve with the caches in {folder} went wrong:\n{done.stderr}")


def expected_error() -> float:
    problem = distpr.load("scene/problem.toml")
    return distpr.solve(problem, method="averaged:3", backend="pyfftw").error


def check_damaged_caches(generator: np.random.Generator) -> None:
    solve_with_caches(folder := Path("caches").absolute())
    files = sorted(each for each in folder.rglob("*") if each.is_file())
    for number, file in enumerate(files):
        content = file.read_bytes()
        damages = content[: len(content) // 2], b"", generator.bytes(len(content)), content
        file.write_bytes(damages[number % len(damages)])
    solve_with_caches(folder)
    solve_with_caches(folder)
    print(f"caches: {len(files)} files cut, emptied or scrambled, and the same answer", flush=True)


def fill(disk: Path) -> Path:
    with suppress(OSError), (ballast := disk / "ballast").open("wb", buffering=0) as file:
        while file.write(bytes(1 << 12)):
            pass
    return ballast


def check_full_disk(case: str, disk: Path) -> None:
    """Stop a job, fill the disk, let it fail, make room, and finish it."""
    reference, output = Path("reference.h5"), disk / "out.h5"
    reference.unlink(missing_ok=True)
    run_here(arguments_of(case, reference))
    arguments = arguments_of(case, output)
    stopped, before = run_apart([*arguments, "--walltime", "0.1"]), progress(output)
    ballast = fill(disk)
    failed = run_apart([*arguments, "--checkpoint-every", "0.01"])
    is_explained = "No space left" in failed.stderr and "Traceback" not in failed.stderr
    if stopped.returncode != 75 or not is_explained or progress(output) < before:
        sys.exit(f"{case} on a full disk:\n{stopped.stderr}{failed.stderr}")
    ballast.unlink()
    run_here(arguments)
    same.main(reference, output)
    output.unlink()
    print(f"{case}: a full disk is explained, and the run resumes to the same bits", flush=True)


def main(mpiexec: str, moments: int) -> None:
    generator, disk = np.random.default_rng(16), Path("small").absolute()
    for number, case in enumerate(CASES):
        check_kills(case, len(range(number, moments, len(CASES))), mpiexec, generator)
    check_damaged_caches(generator)
    for case in ("a bead, auto", "a volume, hio", "a study of wavefronts"):
        check_full_disk(case, disk)
    fill(disk)
    solve_with_caches(disk)
    print("caches on a full disk: the same answer")


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))
