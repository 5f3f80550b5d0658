"""Time `auto` beside single-grid descents, on the whole-grid problem of Luke, Burke and Lyon.

    python benchmarks/multiresolution.py [SIZE [STARTS]]

The seven-segment scene with `outside = "free"`, from random starts to an error of 1e-3, on one
core. The medians are over the starts that get there.
"""

import sys
import tempfile

import harness
import numpy as np

import distpr

TARGETS = {"steepest": 17, "lbfgs": 10}


def main(size: int = 1024, starts: int = 5) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = distpr.simulate("seven-segment", folder, size=size)
        problem, rows, seconds = distpr.load(path, {"pupil.outside": "free"}), [], {}
        for method in ("auto", *TARGETS):
            keys = {"method": method, "tolerance": 1e-3, "threads": 1}
            results = [distpr.solve(problem, seed=seed, **keys) for seed in range(starts)]
            done = [(each.seconds, each.ffts) for each in results if each.error < 1e-3]
            seconds[method], ffts = np.median(done, axis=0)
            rows.append([method, f"{len(done)} of {starts}", f"{seconds[method]:.2f}", round(ffts)])
    harness.print_table(["method", "solved", "seconds", "FFTs of full size"], rows)
    for method, target in TARGETS.items():
        harness.print_target(f"{method} / auto", seconds[method] / seconds["auto"], target)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
