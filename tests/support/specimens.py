"""Thin objects, and their holograms from an independent simulator."""

import runpy

import numpy as np
from launching import ROOT

import distpr

_simulator = runpy.run_path(str(ROOT / "benchmarks/random_holograms.py"))
specimen, dense_specimen = _simulator["specimen"], _simulator["dense_specimen"]
SPECKS, DISCS = specimen(105, 64), specimen(106, 64)


def image_of(case, share=1.0, seed=0):
    return case.hologram(share * case.distance, np.random.default_rng(seed))


def metres(case, *shares):
    return [f"{share * case.distance} m" for share in shares]


def solved(case, images, distance, settings=None, **keys):
    problem = distpr.Holography(images, distance=distance, **case.optics | keys)
    return distpr.solve(problem, **settings or {})
