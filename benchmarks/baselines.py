"""The same work by other means, each as a function to be timed.

`python baselines.py FOLDER METHOD ITERATIONS` is a whole solve by solvephase, without distpr.
"""

import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

Timed = Callable[[], object]


@dataclass(frozen=True)
class Arrays:
    """A simulated scene, whole."""

    images: np.ndarray
    aperture: np.ndarray
    diversity: np.ndarray
    phase: np.ndarray

    @classmethod
    def read(cls, folder: Path) -> "Arrays":
        def one(file: str, name: str) -> np.ndarray:
            with h5py.File(folder / file) as opened:
                return opened[name][()].astype(float)

        pupil = one("pupil.h5", "aperture"), one("pupil.h5", "diversity")
        return cls(one("images.h5", "images"), *pupil, one("truth.h5", "phase"))

    def unshifted(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A field, the phasors and the amplitudes, so that no timed loop needs `fftshift`."""
        arrays = (
            self.aperture + 0j,
            self.aperture * np.exp(1j * self.diversity),
            np.sqrt(self.images),
        )
        field, phasors, amplitudes = (np.fft.ifftshift(each, axes=(-2, -1)) for each in arrays)
        return field, phasors, amplitudes


def _evaluation(
    field: np.ndarray, phasors: np.ndarray, amplitudes: np.ndarray, forward: Any, backward: Any
) -> tuple[float, np.ndarray]:
    value, gradient = 0.0, np.zeros_like(field)
    for phasor, amplitude in zip(phasors, amplitudes, strict=True):
        z = forward(field * phasor)
        modulus = np.sqrt(z.real**2 + z.imag**2 + 1e-16)
        residual = modulus - amplitude
        value += np.vdot(residual, residual)
        gradient += backward(z * (residual / modulus)) * phasor.conj()
    return value, gradient


def plain_numpy(arrays: Arrays) -> Timed:
    """The formula of docs/reference/conventions.md as it stands, with its shifts."""
    fft = np.fft
    return partial(
        _evaluation,
        *(fft.fftshift(each, axes=(-2, -1)) for each in arrays.unshifted()),
        lambda u: fft.fftshift(fft.fft2(fft.ifftshift(u), norm="ortho")),
        lambda z: fft.fftshift(fft.ifft2(fft.ifftshift(z), norm="ortho")),
    )


def numpy_without_shifts(arrays: Arrays) -> Timed:
    data = arrays.unshifted()
    transforms = (lambda u: np.fft.fft2(u, norm="ortho"), lambda z: np.fft.ifft2(z, norm="ortho"))
    return lambda: _evaluation(*data, *transforms)


def averaged_in_numpy(arrays: Arrays) -> Timed:
    """One iteration of averaged projections, as a careful user would write it: with no shifts."""
    field, phasors, amplitudes = arrays.unshifted()
    aperture, conjugates = abs(field), phasors.conj()

    def step() -> None:
        total = field * (aperture / np.maximum(abs(field), 1e-12))
        for phasor, conjugate, amplitude in zip(phasors, conjugates, amplitudes, strict=True):
            z = np.fft.fft2(field * phasor, norm="ortho")
            z *= amplitude / np.maximum(abs(z), 1e-12)
            total += np.fft.ifft2(z, norm="ortho") * conjugate
        field[:] = total / (1 + len(phasors))

    return step


def pfft_with_numpy(arrays: Arrays, comm: Any) -> Timed:
    from mpi4py import MPI
    from mpi4py_fft import PFFT

    pfft = PFFT(comm.mpi or MPI.COMM_SELF, arrays.aperture.shape, dtype=complex)
    field, phasors, amplitudes = arrays.unshifted()
    rows, columns = pfft.local_slice(False), pfft.local_slice(True)
    # PFFT divides its forward transform by the size, so the data is scaled to match.
    data = (
        field[rows].copy(),
        phasors[:, *rows].copy(),
        amplitudes[:, *columns] / np.sqrt(field.size),
    )
    return lambda: comm.sum(np.array([_evaluation(*data, pfft.forward, pfft.backward)[0]]))


def solvephase_model(arrays: Arrays, precision: str) -> tuple[Any, tuple[slice, slice]]:
    """At its best: the pupil cropped to the middle half of the grid, which holds it."""
    import solvephase

    size = len(arrays.aperture)
    window = (slice(size // 4, size - size // 4),) * 2
    pupil = solvephase.Pupil(arrays.aperture[window], pitch=2 / size, diameter=1.0)
    diversity = arrays.diversity[:, *window] / (2 * np.pi) * 1e-6
    keys = {"sampling": 2.0, "diversity": diversity, "offset": -0.5, "precision": precision}
    return solvephase.FocalPlaneModel(pupil, 1e-6, size, **keys), window


def solvephase_problem(arrays: Arrays, precision: str, basis: int | None = None) -> Any:
    import solvephase

    loss, model = solvephase.AmplitudeLoss(floor=1e-9), solvephase_model(arrays, precision)[0]
    return solvephase.FocalPlaneProblem(
        model, arrays.images, loss=loss, fit_flux=False, basis=basis
    )


def solvephase_objective(arrays: Arrays, precision: str) -> Timed:
    problem = solvephase_problem(arrays, precision)
    start = problem.initial()
    return lambda: problem.objective(start)


def solvephase_route(
    arrays: Arrays, method: str, watch: Callable[[int, np.ndarray], bool] | None = None
) -> Callable[[int], np.ndarray]:
    """Runs so many iterations in single precision, and returns the phase on the whole grid."""
    import solvephase

    def whole(phase: np.ndarray) -> np.ndarray:
        return np.pad(np.asarray(phase), len(arrays.aperture) // 4)

    if method == "gerchberg-saxton":
        model = solvephase_model(arrays, "single")[0]
        options = {"momentum": 0.5, "tol": 0, "unwrap": False, "check_every": 1 if watch else 10**6}
        options["callback"] = watch and (lambda number, phase, _: watch(number, whole(phase)))
        run = partial(solvephase.gerchberg_saxton, model, arrays.images, **options)
        return lambda count: whole(run(iterations=count).extra["wrapped_phase"])
    problem = solvephase_problem(arrays, "single")
    described = partial(problem.result, method=method)
    callback = watch and (lambda number, x, _: watch(number, whole(described(x).phase)))
    run = partial(solvephase.solve, problem, method=method, callback=callback)
    return lambda count: whole(run(max_iter=count).phase)


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    route, began = solvephase_route(Arrays.read(folder), sys.argv[2]), time.perf_counter()
    phase = route(int(sys.argv[3]))
    print(time.perf_counter() - began)
    np.save(folder / "solvephase.npy", phase)
