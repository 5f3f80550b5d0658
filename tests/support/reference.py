"""Plain NumPy versions of what distpr computes, written from the conventions alone."""

from dataclasses import dataclass

import numpy as np

import distpr
from distpr.parallel.communicator import Communicator
from distpr.runs.choices import settings_for
from distpr.runs.solver import Solver
from distpr.transform.backends import BACKENDS, try_backend


def available_backends():
    return [name for name in BACKENDS if try_backend(name)]


def forward(u):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(u, axes), norm="ortho"), axes)


def backward(z):
    axes = (-2, -1)
    return np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(z, axes), norm="ortho"), axes)


def grid(shape, radius):
    y, x = ((np.arange(length) - length // 2) / radius for length in shape)
    return y[:, None], x[None, :]


def middle(array, shape):
    y, x = (
        slice(have // 2 - n // 2, have // 2 - n // 2 + n)
        for have, n in zip(array.shape[-2:], shape, strict=True)
    )
    return array[..., y, x]


def field_distance(field, truth):
    """Relative, after the global phase is removed."""
    turn = np.exp(1j * np.angle(np.vdot(truth, field)))
    return np.linalg.norm(field - turn * truth) / np.linalg.norm(truth)


def derivative(function, step=1e-4):
    """At zero, by fourth-order central differences."""
    near, far = (function(h) - function(-h) for h in (step, 2 * step))
    return (8 * near - far) / (12 * step)


def complex_noise(seed, shape):
    generator = np.random.default_rng(seed)
    return generator.standard_normal(shape) + 1j * generator.standard_normal(shape)


@dataclass
class Case:
    aperture: np.ndarray
    phase: np.ndarray
    diversity: np.ndarray

    @property
    def field(self):
        return self.aperture * np.exp(1j * self.phase)

    @property
    def images(self):
        return abs(forward(self.field * np.exp(1j * self.diversity))) ** 2

    def problem(self, images=None, **keys):
        images = self.images if images is None else images
        return distpr.Wavefront(images, aperture=self.aperture, diversity=self.diversity, **keys)

    def project(self, u, plane):
        phasor = np.exp(1j * self.diversity[plane])
        z = forward(u * phasor)
        return backward(np.sqrt(self.images[plane]) * np.exp(1j * np.angle(z))) / phasor

    def project_on_pupil(self, u):
        return self.aperture * np.exp(1j * np.angle(u))


def disc_case(shape=(48, 48), waves=(0, -1, 1.2)):
    y, x = grid(shape, min(shape) / 4)
    aperture = (np.hypot(y, x) <= 1) & (np.hypot(y - 0.1, x + 0.2) > 0.2)
    phase = 0.8 * x * y + 0.5 * x**3 - 0.6 * y**2 * x + 0.3 * y
    diversity = np.array([2 * np.pi * each * (x**2 + y**2) for each in waves])
    return Case(aperture.astype(float), phase * aperture, diversity)


def solver_for(problem, comm=None, **settings):
    return Solver.set_up(problem, settings_for(problem, settings), comm or Communicator())
