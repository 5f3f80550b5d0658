"""X-ray holograms of one material, beside HoToPy: how near the truth, and how soon.

    python benchmarks/xray.py objects [FIRST_SEED [COUNT]]
    python benchmarks/xray.py peer [FIRST_SEED [COUNT]]
    python benchmarks/xray.py speed [SIZE...]

`objects` draws cases with `xray_simulator.py`, and solves them with no flags but `delta_beta`.
Seeds under 100 serve to tune the defaults. Under mpiexec the ranks share the cases. A miss is the
standard deviation of the phase's error, over that of the phase. `peer` prints HoToPy's misses
alone, with the settings that `xray_peer.py` states. They are kept in distpr's cache folder, so
HoToPy is needed only for a new seed, or once the simulator or those settings have changed.

`speed` times both sides on one core in single precision, once they are set up, on cells at four
distances. Our descent gets the fewest iterations that bring it as near the truth as Tikhonov.

HoToPy comes with the extra `benchmark-xray`.
"""

import hashlib
import json
import sys
import time
from pathlib import Path

import harness
import numpy as np
import xray_simulator
from wavefronts import shared, solve
from xray_simulator import Case

import distpr
from distpr.parallel.communicator import Communicator
from distpr.runs.solver import Solver
from distpr.transform.caches import cache_folder

PEER_METHODS = "Paganin", "CTF", "Tikhonov"
WRONG = 0.3
"""The miss above which an answer must not be called good."""
MOST_ITERATIONS, ROUNDS = 100, 3


def peer_cache() -> Path:
    """The file of HoToPy's misses by seed. Its name changes with the code that computes them."""
    sources = (Path(__file__).with_name(f"xray_{name}.py") for name in ("simulator", "peer"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
    return cache_folder() / "benchmarks" / f"xray-peer-{digest[:16]}.json"


def cached_misses() -> dict[str, dict[str, float]]:
    path = peer_cache()
    return json.loads(path.read_text()) if path.exists() else {}


def peer_misses(case: Case, seed: int) -> dict[str, float]:
    """The miss of each of HoToPy's methods, from the cache if it is there."""
    if misses := cached_misses().get(str(seed)):
        return misses
    import xray_peer

    misses, path = xray_peer.misses(case), peer_cache()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{seed}")  # Other ranks must not read half a file.
    draft.write_text(json.dumps(cached_misses() | {str(seed): misses}))
    draft.replace(path)
    return misses


def peer(first: int = 1000, count: int = 40) -> None:
    def row(seed: int) -> list[object]:
        case = xray_simulator.case(seed)
        misses = peer_misses(case, seed)
        return [seed, case.description, *(f"{misses[name]:.3f}" for name in PEER_METHODS)]

    harness.print_table(["seed", "case", *PEER_METHODS], shared(lambda n: row(first + n), count))


def outcome(seed: int) -> tuple[float, float, float, str, float]:
    """Our miss and stated error, the least of HoToPy's, our verdict and our solver's time."""
    case = xray_simulator.case(seed)
    result = solve(distpr.Holography(case.images, **case.keys))
    own, theirs = case.miss(result.phase), peer_misses(case, seed)
    stated = result.arrays["uncertainty"] / case.phase.std()
    best = min(theirs, key=lambda name: np.nan_to_num(theirs[name], nan=np.inf))
    figures = f"{own:.3f} +- {stated:.3f}, {result.verdict}, {result.seconds:.0f} s"
    figures += f"; {best} {theirs[best]:.3f}"
    print(f"{seed}: {figures}; {case.description}", flush=True)
    return own, stated, theirs[best], result.verdict, result.seconds


def objects(first: int = 1000, count: int = 40) -> None:
    outcomes = shared(lambda n: outcome(first + n), count)
    own, stated, theirs, verdicts, seconds = map(np.array, zip(*outcomes, strict=True))
    grades = ", ".join(f"{(verdicts == each).sum()} {each}" for each in ("good", "fair", "poor"))
    print(f"{grades}; median miss {np.median(own):.3f}, HoToPy's best {np.median(theirs):.3f}")
    print(f"miss / stated: median {np.median(own / stated):.2f}, most {max(own / stated):.2f}")
    print(f"solver: median {np.median(seconds):.1f} s, longest {seconds.max():.0f} s")
    harness.print_target("as near as HoToPy's best", (own <= theirs).sum(), 36 * count / 40)
    misjudged = ~(own <= WRONG) & (verdicts == "good")
    harness.print_target(f"off by over {WRONG:.0%}, but good", misjudged.sum(), 0, at_least=False)


def ours(case: Case, method: str, iterations: int = 1) -> Solver:
    """On the frame's own grid, without padding, as HoToPy has it."""
    problem = distpr.Holography(case.images, **case.keys, padding=1)
    return harness.solver_for(problem, Communicator(), method=method, iterations=iterations)


def phase_of(solver: Solver) -> np.ndarray:
    """From the loaded images to the phase `[y, x]`: start and iterations, but no verdict."""
    run = solver.begin()
    solver.finish(run)
    return solver.model.thin.phase(run.state.x).T


def iterations_needed(case: Case, goal: float) -> int | None:
    """The fewest with which our descent misses by at most `goal`, to within a tenth."""
    iterations = 1
    while iterations <= MOST_ITERATIONS:
        if case.miss(phase_of(ours(case, "lbfgs", iterations))) <= goal:
            return iterations
        iterations += 1 + iterations // 10
    return None


def race(size: int) -> None:
    import xray_peer

    case = xray_simulator.cells_at_four_distances(size)
    their_ctf, tikhonov = (xray_peer.set_up(name, case, case.images) for name in PEER_METHODS[1:])
    tikhonov(max_iter=1)  # The first call loads parts of PyTorch.
    began = time.perf_counter()
    phase = tikhonov()
    tikhonov_seconds, goal = time.perf_counter() - began, case.miss(phase)

    iterations = iterations_needed(case, goal)
    descent, ctf = ours(case, "lbfgs", iterations or MOST_ITERATIONS), ours(case, "ctf")
    our_ctf = ctf.model.filter("ctf")
    tasks = {"descent": lambda: phase_of(descent), "ctf": our_ctf, "CTF": their_ctf}
    seconds = harness.best_times(Communicator(), tasks, ROUNDS)
    descended = f"distpr, {iterations or MOST_ITERATIONS} iterations"
    rows = [
        ("HoToPy, Tikhonov", goal, tikhonov_seconds),
        (descended, case.miss(phase_of(descent)), seconds["descent"]),
        ("HoToPy, CTF", case.miss(their_ctf()), seconds["CTF"]),
        ("distpr, `ctf`", case.miss(our_ctf().T), seconds["ctf"]),
    ]
    harness.print_table(
        [f"4 x {size}²", "miss", "seconds"],
        [(name, f"{miss:.4f}", f"{taken:.3g}") for name, miss, taken in rows],
    )
    gain = tikhonov_seconds / seconds["descent"] if iterations else 0
    harness.print_target(f"Tikhonov / distpr at {size}², to the same miss", gain, 8)
    harness.print_target(f"CTF / `ctf` at {size}²", seconds["CTF"] / seconds["ctf"], 1)


def speed(*sizes: int) -> None:
    for size in sizes or (512, 2048):
        race(size)


if __name__ == "__main__":
    name, *numbers = sys.argv[1:] or ["objects"]
    {"objects": objects, "peer": peer, "speed": speed}[name](*map(int, numbers))
