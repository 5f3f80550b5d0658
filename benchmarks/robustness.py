"""How often `auto` solves noiseless scenes drawn at random, and whether it knows when it has not.

    python benchmarks/robustness.py [SCENES [SIZE [FIRST_SEED]]]

Segmented, annular and turbulent pupils of 0.05 to 0.5 waves RMS; two or three images, at 1 to 4
waves of defocus on either side of focus, and the third in focus. Solved means within 1e-3.
"""

import sys

import harness
import numpy as np

import distpr
from distpr.optics.apertures import annulus
from distpr.optics.zernike import zernike
from distpr.simulations.phases import segment_errors, turbulence


def scene(seed: int, size: int) -> tuple[distpr.Wavefront, np.ndarray, str]:
    generator, axis = np.random.default_rng(seed), (np.arange(size) - size // 2) / (size / 4)
    y, x, kind = axis[:, None], axis, ("segmented", "annular", "turbulent")[seed % 3]
    if kind == "segmented":
        inside, phase = segment_errors(y, x, seed)
    elif kind == "annular":
        inside = annulus(y, x, generator.uniform(0.1, 0.5))
        phase = sum(generator.standard_normal() / j * zernike(j, y, x) for j in range(4, 23))
    else:
        inside, phase = annulus(y, x), turbulence(y, x, seed)
    rms = generator.uniform(0.05, 0.5)
    waves = [*(generator.uniform(1, 4, 2) * [-1, 1]), 0][: generator.integers(2, 4)]
    field = inside * np.exp(2j * np.pi * rms * phase / phase[inside].std())
    diversity = np.array([2 * np.pi * each * (x * x + y * y) for each in waves])
    spectra = np.fft.fft2(np.fft.ifftshift(field * np.exp(1j * diversity), (1, 2)), norm="ortho")
    problem = distpr.Wavefront(
        abs(np.fft.fftshift(spectra, (1, 2))) ** 2, aperture=inside, diversity=diversity
    )
    return problem, field, f"{kind}, {rms:.2f} waves RMS, defocus {np.round(waves, 1)}"


def main(scenes: int = 100, size: int = 256, first: int = 1000) -> None:
    solved = admitted = seconds = 0
    for seed in range(first, first + scenes):
        problem, truth, description = scene(seed, size)
        result = distpr.solve(problem, truth=truth, threads=1)
        seconds += result.seconds
        if result.truth_error < 1e-3:
            solved += 1
        else:
            admitted += result.verdict != "good"
            print(f"seed {seed}, {description}: off by {result.truth_error:.2g}; {result}")
    print(
        f"{seconds / scenes:.2f} s a scene; {admitted} of {scenes - solved} failures were admitted"
    )
    harness.print_target("share solved", solved / scenes, 0.99)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
