"""Repeat the experiments of Soulez et al. (2016). Runs alone, or under mpiexec.

    python examples/soulez.py FOLDER [--size 256]

The paper's grid is --size 1024.
Prints the quality of the recovered wave in decibels, and draws some of the waves into FOLDER.
No run knows the truth: alpha is automatic, and on two planes Morozov's principle stops it.
Super-resolution is run both as in the paper and with the prior that `auto` chooses.
"""

import argparse
from pathlib import Path

import h5py
import numpy as np
from matplotlib.figure import Figure

import distpr

OPERATORS = {"projection": "amplitude", "Gaussian": "intensity", "Poisson": "poisson"}
PHOTONS = (0.1, 1, 10, 100, 1000)
DARK_CURRENT = 3


def say(text: str) -> None:
    if distpr.is_root():
        print(text, flush=True)


class Chart:
    """A simulated scene, whose noiseless images have a mean of about 1 for each sample."""

    def __init__(self, name: str, folder: Path, size: int) -> None:
        self.path = distpr.simulate(name, folder / name, size=size, overwrite=True)
        with h5py.File(folder / name / "images.h5") as file:
            self.images = file["images"][()]
        with h5py.File(folder / name / "truth.h5") as file:
            self.truth = file["field"][()]
        self.generator = np.random.default_rng(0)

    def solve(self, images: np.ndarray, operator: str, **keys: object) -> distpr.Result:
        changes = {f"images.{key}": value for key, value in (keys | {"path": images}).items()}
        problem = distpr.load(self.path, changes)
        return distpr.solve(problem, method="dr", misfit=OPERATORS[operator], iterations=300)

    def with_gaussian_noise(self, sigma: float) -> np.ndarray:
        return self.images + sigma * self.generator.standard_normal(self.images.shape)

    def decibels(self, field: np.ndarray) -> float:
        turned = field * np.exp(-1j * np.angle(np.vdot(self.truth, field)))
        return 20 * np.log10(np.linalg.norm(self.truth) / np.linalg.norm(turned - self.truth))

    def finest_contrast(self, field: np.ndarray) -> float:
        """How much brighter the gaps one sample wide are than the bars on either side."""
        clear, light = abs(self.truth) > 0.5, abs(field) ** 2
        gaps = clear[1:-1] & ~clear[:-2] & ~clear[2:]
        return (light[1:-1] - (light[:-2] + light[2:]) / 2)[gaps].mean()


def gaussian_noise(chart: Chart) -> dict[str, np.ndarray]:
    waves = {}
    for sigma in (0, 0.03, 0.3, 1):
        images, cells = chart.with_gaussian_noise(sigma), []
        for operator in ("projection", "Gaussian"):
            field = chart.solve(images, operator, sigma=sigma or None).field
            cells.append(f"{operator} {chart.decibels(field):.2f} dB")
            if sigma == 0.3:
                waves[f"{operator}, sigma 0.3"] = field
        say(f"sigma {sigma}: {', '.join(cells)}")
    return waves


def photon_counting(chart: Chart, dark: float) -> None:
    for photons in PHOTONS:
        counts, cells = chart.generator.poisson(photons * chart.images + dark), []
        for operator in OPERATORS if dark else ("projection", "Poisson"):
            field = chart.solve(counts, operator, gain=1, background=dark).field
            cells.append(f"{operator} {chart.decibels(field / photons**0.5):.2f} dB")
        say(f"{photons} photons a pixel, dark current {dark}: {', '.join(cells)}")


def super_resolution(chart: Chart) -> dict[str, np.ndarray]:
    """Without a prior, the run reaches the noise long before it reaches the finest detail."""
    images, waves = chart.with_gaussian_noise(0.5), {}
    for recipe in ("dr[misfit=intensity]", "auto"):
        for name, binning in (("eight planes, plain", 1), ("super-resolved", 2)):
            changes = {"images.path": images, "images.sigma": 0.5, "images.binning": binning}
            field = distpr.solve(distpr.load(chart.path, changes), method=recipe).field
            waves[name] = np.kron(field, np.ones((2 // binning,) * 2)) * binning / 2
            quality, contrast = chart.decibels(waves[name]), chart.finest_contrast(waves[name])
            say(f"{name}, {recipe}: {quality:.2f} dB, contrast of the finest bars {contrast:.2f}")
    return waves


def draw(waves: dict[str, np.ndarray], path: Path) -> None:
    figure = Figure(figsize=(11, 11), layout="constrained")
    for axes, (title, field) in zip(figure.subplots(2, 2).flat, waves.items(), strict=True):
        axes.imshow(abs(field) ** 2, cmap="gray", vmin=0, vmax=1.5)
        axes.set(title=title, xticks=[], yticks=[])
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--size", type=int, default=256)
    options = parser.parse_args()
    chart = Chart("bar-chart", options.folder, options.size)
    waves = gaussian_noise(chart)
    photon_counting(chart, 0)
    photon_counting(chart, DARK_CURRENT)
    waves |= super_resolution(Chart("binned-bar-chart", options.folder, options.size))
    if distpr.is_root():
        draw(waves, options.folder / "waves.png")


if __name__ == "__main__":
    main()
