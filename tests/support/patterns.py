"""Random objects with their patterns, and the Fienup family in plain NumPy."""

from dataclasses import dataclass

import numpy as np
from reference import complex_noise

import distpr


def forward(x):
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(x), norm="ortho"))


def backward(z):
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(z), norm="ortho"))


@dataclass
class Sample:
    """A random object in a box, whose pattern has a few unmeasured pixels."""

    shape: tuple
    constraint: str = "complex"

    def __post_init__(self):
        self.support = np.zeros(self.shape, bool)
        self.support[tuple(slice(n // 3, n // 3 + max(2, 2 * n // 5)) for n in self.shape)] = True
        self.truth, self.start = (self.on_support(2 + complex_noise(s, self.shape)) for s in (0, 1))
        self.modulus = abs(forward(self.truth))
        self.mask = np.zeros(self.shape, bool)
        self.mask[tuple(slice(n // 2 - 1, n // 2 + 2) for n in self.shape[:-1])][..., 0] = True
        self.mask &= self.constraint == "complex"

    def problem(self, **keys):
        given = {"support": self.support, "constraint": self.constraint, "mask": self.mask}
        return distpr.Diffraction(self.modulus**2, **given | keys)

    def on_support(self, x):
        x = x if self.constraint == "complex" else x.real
        return self.support * (np.maximum(x, 0) if self.constraint == "nonnegative" else x)

    def on_modulus(self, x):
        z = forward(x)
        y = backward(np.where(self.mask, z, self.modulus * np.exp(1j * np.angle(z))))
        return y if self.constraint == "complex" else y.real

    def plain(self, method, iterations, beta=0.8):
        s, m, x = self.on_support, self.on_modulus, self.start

        def reflected(project, x):
            return 2 * project(x) - x

        def f_m(x):
            return (1 + 1 / beta) * m(x) - x / beta

        steps = {
            "er": lambda x: s(m(x)),
            "bio": lambda x: x + beta * (s(m(x)) - m(x)),
            "hio": lambda x: np.where(s(m(x)) == m(x), m(x), x - beta * m(x)),
            "hpr": lambda x: (
                (reflected(s, reflected(m, x) + (beta - 1) * m(x)) + x + (1 - beta) * m(x)) / 2
            ),
            "raar": lambda x: beta * (reflected(s, reflected(m, x)) + x) / 2 + (1 - beta) * m(x),
            "rrr": lambda x: x + beta * (s(reflected(m, x)) - m(x)),
            "dr": lambda x: (reflected(s, reflected(m, x)) + x) / 2,
            "dm": lambda x: x + beta * (s(f_m(x)) - m((1 - 1 / beta) * s(x) + x / beta)),
        }
        for _ in range(iterations):
            x = steps[method](x)
        return x if method == "er" else s(f_m(x) if method == "dm" else m(x))


PLAIN = ["er", "bio", "hio", "hpr", "raar", "rrr", "dr", "dm"]


def solved(sample, method, iterations=5, comm=None, problem=None, **settings):
    settings = {"start": sample.start, "beta": 0.8, "tolerance": 0} | settings
    problem = problem or sample.problem()
    return distpr.solve(problem, method=method, iterations=iterations, comm=comm, **settings)


SAMPLE = Sample((21, 26))
