"""HDF5 files as detectors write them."""

import h5py
import numpy as np

import distpr
from distpr.detector.detector import Detector

STACK = np.random.default_rng(0).integers(10, 900, (6, 12, 10)).astype(np.uint32)


def load(path, **keys):
    changes = {f"images.{name}": value for name, value in keys.items()}
    return distpr.load(path, {"kind": "diffraction", **changes})


def light(problem):
    detector, rows = Detector(problem, problem.images.frame), range(problem.images.frame[0])
    return np.array([detector.intensity(plane, rows) for plane in range(len(detector))])


def add(path, **datasets):
    with h5py.File(path, "a") as file:
        for name, value in datasets.items():
            file[name] = value
    return path
