"""The compiled loops between an object's phase and its wave.

A block holds lines of the pipeline, whose samples carry a ramp: see `Axis.recentring`. The ramp is
`across[line] * along[sample]`.
"""

import numpy as np

from distpr.parallel.compiled import kernel
from distpr.parallel.intrinsics import prefer_wide_vectors

_RAMP = "{complex}[::1], {complex}[::1]"
_BLOCK, _MAP = "{complex}[:, ::1]", "{real}[:, ::1]"


@kernel(f"{_BLOCK}, {_BLOCK}, {_MAP}, {_RAMP}")
def spread(
    out: np.ndarray, lines: np.ndarray, scales: np.ndarray, across: np.ndarray, along: np.ndarray
) -> None:
    """Set the lines of `out` to `lines * scales * ramp`, and to zero beyond the scales' width."""
    prefer_wide_vectors()
    for line in range(len(scales)):
        target, values, factors = out[line], lines[line], scales[line]
        for i in range(factors.size):
            value = values[i] * (across[line] * along[i])
            target[i] = complex(factors[i] * value.real, factors[i] * value.imag)
        target[factors.size : along.size] = 0


@kernel(f"{_MAP}, {_BLOCK}, {_RAMP}")
def real_parts(out: np.ndarray, block: np.ndarray, across: np.ndarray, along: np.ndarray) -> None:
    """Set `out` to the real part of `block * ramp`."""
    prefer_wide_vectors()
    for line in range(len(out)):
        target, values = out[line], block[line]
        for i in range(target.size):
            target[i] = (values[i] * (across[line] * along[i])).real


@kernel(f"{_BLOCK}, {_MAP}, {_MAP}, {_RAMP}")
def set_parts(
    block: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
) -> None:
    """Set the block to `(real + i imaginary) / ramp`."""
    prefer_wide_vectors()
    for line in range(len(real)):
        target, first, second = block[line], real[line], imaginary[line]
        for i in range(first.size):
            target[i] = complex(first[i], second[i]) * (across[line] * along[i]).conjugate()


@kernel(f"{_BLOCK}, {_MAP}, {_MAP}, {_MAP}, {{real}}, {_RAMP}")
def to_phase_gradient(
    block: np.ndarray,
    real: np.ndarray,
    imaginary: np.ndarray,
    pull: np.ndarray,
    absorption: float,
    across: np.ndarray,
    along: np.ndarray,
) -> None:
    """Turn a gradient by the wave `real + i imaginary` into one by its phase, and add `pull`."""
    prefer_wide_vectors()
    for line in range(len(real)):
        target, first, second, extra = block[line], real[line], imaginary[line], pull[line]
        for i in range(first.size):
            ramp = across[line] * along[i]
            turned = target[i] * ramp * complex(first[i], -second[i])
            slope = turned.imag + absorption * turned.real + extra[i]
            target[i] = complex(slope * ramp.real, -slope * ramp.imag)
