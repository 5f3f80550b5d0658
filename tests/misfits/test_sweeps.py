"""Tests of `distpr.misfits.sweeps`."""

import numpy as np
import pytest
from reference import complex_noise

from distpr.fitting.terms import Sweep
from distpr.misfits import MISFITS
from distpr.misfits.measured import Measured
from distpr.parallel.communicator import Communicator
from distpr.precision import PRECISIONS

COSTS = {
    "intensity": lambda r, d, b: np.where(d > 0, (r * r - d) ** 2, r * r * (r * r - 2 * d)),
    "poisson": lambda r, d, b: r * r - (d + b) * np.log(r * r + b + 1e-300),
}
"""Of a modulus `r`, where the data less the background `b` is `d`."""


def proximal(misfit, z, data, strength, background=0.0, precision="double"):
    chosen = PRECISIONS[precision]
    amplitudes, weights = (
        np.array([each], chosen.real) for each in (np.sign(data) * abs(data) ** 0.5, strength)
    )
    offsets = background + np.zeros(amplitudes.shape)
    block = np.array([z], chosen.complex)
    sweep = Sweep(MISFITS[misfit].proximity().load(Communicator(), chosen), 1e-15)
    sweep.against(Measured.of(amplitudes, weights, offsets), np.zeros((2, 1)))(block, 0, 1)
    return np.asarray(z, chosen.complex) - block[0]


def brute_force(cost, modulus, reach):
    """A grid that closes in on its least value, in extended precision."""
    low, high = np.zeros_like(modulus, np.longdouble), np.longdouble(1) * reach
    for _ in range(8):
        grid = np.linspace(low, high, 101)
        best = (cost(grid) + (grid - modulus) ** 2 / 2).argmin(axis=0)
        low, high = (grid[np.clip(best + side, 0, 100), np.arange(best.size)] for side in (-1, 1))
    return (low + high) / 2


@pytest.mark.parametrize("precision, tolerance", [("double", 2e-7), ("single", 3e-6)])
@pytest.mark.parametrize("case", ["plain", "at zero", "no light", "negative or with background"])
@pytest.mark.parametrize("misfit", COSTS)
def test_an_operator_is_the_minimiser_over_twelve_decades(misfit, case, precision, tolerance):
    generator = np.random.default_rng(1)
    strength, data, power, background = 10 ** generator.uniform(-6, 6, (4, 1500))
    modulus, data = power**0.5 * (case != "at zero"), data * (case != "no light")
    background *= case.startswith("negative") and misfit == "poisson"
    if case.startswith("negative"):
        data = -data if misfit == "intensity" else data - background * generator.random(1500)
    phase = np.exp(2j * np.pi * generator.random(1500)) if modulus.any() else 1

    found = proximal(misfit, modulus * phase, data, strength, background, precision)
    reach = modulus + np.maximum(data, 0) ** 0.5 + 1e-12
    expected = brute_force(lambda r: strength * COSTS[misfit](r, data, background), modulus, reach)
    assert (abs(found - expected * phase) / (reach + background**0.5)).max() < tolerance


@pytest.mark.parametrize("misfit", COSTS)
def test_an_operator_tends_to_the_hard_projection(misfit):
    z, data = complex_noise(0, 200), np.linspace(0.5, 3, 200)
    gaps = [
        abs(proximal(misfit, z, data, np.full(200, alpha)) - data**0.5 * z / abs(z)).max()
        for alpha in (1e2, 1e5, 1e8)
    ]
    assert gaps[0] > 500 * gaps[1] > 500**2 * gaps[2] and gaps[2] < 1e-8


def test_the_relaxed_projection_is_equation_8():
    z, data = complex_noise(0, 50), np.linspace(0, 3, 50)
    expected = 0.3 * data**0.5 * z / abs(z) + 0.7 * z
    np.testing.assert_allclose(proximal("amplitude", z, data, np.full(50, 0.3)), expected)
