"""The compiled loops of the priors on an object.

Each penalty is a function of a length `s`: that of `wave - level`, or of the wave's gradient. Its
slope is `min(s / width, strength) / (1 + excess / knee)^2`, where the excess is what `s` has over
`width * strength`. An infinite knee gives Huber's function, whose gradient step is a soft
threshold. A finite one spares whatever stands far above the threshold.

Each prior has a short loop of its own over a line that stays in cache. One long loop would not
vectorise.
"""

import numpy as np

from distpr.misfits.elementary import FOUR, HALF, ONE, TINY, TWO
from distpr.parallel.compiled import Kernel, kernel

LAPLACIAN_NORM = TWO * FOUR
"""The width at which a whole gradient step on the total variation is a proximity operator."""


def penalty(length: float, strength: float, width: float, knee: float) -> tuple[float, float]:
    """The penalty of a length, and its slope divided by that length."""
    pull = min(length / width, strength)
    excess = length - pull * width
    damping = ONE / (ONE + excess / knee)
    value = HALF * width * pull * pull + strength * excess * damping
    return value, pull * damping * damping / (length + TINY)


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[::1], {complex}[::1]")
def store_recentred(
    out: np.ndarray, block: np.ndarray, across: np.ndarray, along: np.ndarray
) -> None:
    """Store a block with its phases recentred: `out = block * outer(across, along)`."""
    for line in range(len(across)):
        target, source, factor = out[line], block[line], across[line]
        for i in range(along.size):
            target[i] = source[i] * (factor * along[i])


def times(factor: float, z: complex) -> complex:
    """Multiply by a real factor, which Numba would otherwise first make complex."""
    return complex(factor * z.real, factor * z.imag)


def squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


def variation_shares(
    wave: np.ndarray,
    neighbour: np.ndarray,
    strength: float,
    knee: float,
    shares: np.ndarray,
    values: np.ndarray,
) -> None:
    """Set each sample's penalty, and the share by which its differences enter the gradient."""
    following, last = wave[1:], wave.size - 1
    for i in range(last):
        length = np.sqrt(squared(neighbour[i] - wave[i]) + squared(following[i] - wave[i]))
        values[i], shares[i] = penalty(length, strength, LAPLACIAN_NORM, knee)
    length = np.sqrt(squared(neighbour[last] - wave[last]))
    values[last], shares[last] = penalty(length, strength, LAPLACIAN_NORM, knee)


def take_variation(
    wave: np.ndarray, neighbour: np.ndarray, shares: np.ndarray, flow: np.ndarray, taken: np.ndarray
) -> None:
    """Set `taken` to the total variation's gradient on one line.

    `flow` carries a line's part in that gradient to the next line.
    """
    for i in range(wave.size):
        onward = times(shares[i], neighbour[i] - wave[i])
        taken[i], flow[i] = flow[i] - onward, onward
    following, taken_following = wave[1:], taken[1:]
    for i in range(following.size):
        taken[i] -= times(shares[i], following[i] - wave[i])
    for i in range(following.size):
        taken_following[i] += times(shares[i], following[i] - wave[i])


def take_sparsity(
    wave: np.ndarray,
    level: float,
    strength: float,
    knee: float,
    chained: float,
    taken: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add the soft threshold's residual to `taken`, and its penalty to `values`."""
    for i in range(wave.size):
        z = wave[i] - times(chained, taken[i])
        departure = complex(z.real - level, z.imag)
        value, share = penalty(np.sqrt(squared(departure)), strength, ONE, knee)
        taken[i] += times(share, departure)
        values[i] += value


def take_excess(
    wave: np.ndarray,
    inside: np.ndarray,
    level: float,
    bounds: np.ndarray,
    chained: float,
    taken: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add what violates the bounds or the support to `taken`, and its penalty to `values`.

    That is what lies beyond the bounds inside the support, or off the level outside it.
    """
    least, most, leftmost, imaginary = bounds
    for i in range(wave.size):
        z = wave[i] - times(chained, taken[i])
        kept = complex(max(z.real, leftmost), imaginary * z.imag)
        modulus = np.sqrt(squared(kept)) + TINY
        kept = times(inside[i] * min(max(modulus, least), most) / modulus, kept)
        excess = z - complex(kept.real + (ONE - inside[i]) * level, kept.imag)
        taken[i] += excess
        values[i] += HALF * squared(excess)


def _prior_residual(
    lines: np.ndarray,
    support: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    parameters: np.ndarray,
    bounds: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Replace a wave by what the priors take from it, turned back by `conj(outer(across, along))`.

    `lines` has one of a neighbour's at each end. `sums` receives the penalty of each other line.
    If `chained` is 1, each prior acts on what the one before has left, as proximity operators do.
    If it is 0 they all act on the wave, and the result is the gradient of their sum.
    """
    level, sparsity, variation, knee, chained = parameters
    depth = lines.shape[1]
    flow, taken = np.zeros(depth, lines.dtype), np.zeros(depth, lines.dtype)
    shares, values = np.zeros(depth, parameters.dtype), np.zeros(depth, parameters.dtype)
    for line in range(len(lines) - 1):
        wave = lines[line]
        if variation > 0:
            variation_shares(wave, lines[line + 1], variation, knee, shares, values)
            take_variation(wave, lines[line + 1], shares, flow, taken)
        else:
            taken[:], values[:] = 0, 0
        if line == 0:
            continue
        if sparsity > 0:
            take_sparsity(wave, level, sparsity, knee, chained, taken, values)
        if bounds.size:
            inside = support[(line - 1) % len(support)]
            take_excess(wave, inside, level, bounds, chained, taken, values)
        factor, total = across[line - 1], 0.0
        for i in range(depth):
            wave[i] = taken[i] * (factor * along[i]).conjugate()
            total += values[i]
        sums[line - 1] = total


prior_residual = Kernel(
    _prior_residual,
    "{complex}[:, ::1], {real}[:, ::1], {complex}[::1], {complex}[::1], {real}[::1], {real}[::1], "
    "float64[::1]",
    helpers=(penalty, times, squared, variation_shares, take_variation, take_sparsity, take_excess),
    interleave=2,
)
