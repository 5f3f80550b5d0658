"""The compiled loops of the priors on an object.

Each penalty is a function of a length `s`: that of `wave - level`, or of the wave's gradient. Its
slope is `min(s / width, strength) / (1 + excess / knee)^2`, where the excess is what `s` has over
`width * strength`. An infinite knee gives Huber's function, whose gradient step is a soft
threshold. A finite one spares whatever stands far above the threshold.
"""

import numpy as np

from distpr.misfits.elementary import HALF, ONE, TINY
from distpr.parallel.compiled import Kernel, kernel

LAPLACIAN_NORM = np.float32(8)
"""The width at which a whole gradient step on the total variation is a proximity operator."""


def penalty(length: float, strength: float, width: float, knee: float) -> tuple[float, float]:
    """The penalty of a length, and its slope divided by that length."""
    pull = min(length / width, strength)
    excess = length - pull * width
    damping = ONE / (ONE + excess / knee)
    value = HALF * width * pull * pull + strength * excess * damping
    return value, pull * damping * damping / (length + TINY)


@kernel("{complex}[:, ::1], {complex}[:, ::1], {complex}[::1], {complex}[::1]")
def store_turned(out: np.ndarray, block: np.ndarray, across: np.ndarray, along: np.ndarray) -> None:
    """`out = block * outer(across, along)`."""
    for line in range(len(out)):
        target, source, factor = out[line], block[line], across[line]
        for i in range(target.size):
            target[i] = source[i] * (factor * along[i])


def _prior_residual(
    lines: np.ndarray,
    support: np.ndarray,
    across: np.ndarray,
    along: np.ndarray,
    parameters: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Replace a wave by what the priors take from it, turned back by `conj(outer(across, along))`.

    `lines` has one of a neighbour's at each end. `sums` receives the penalty of each other line.
    If `chained` is 1, each prior acts on what the one before has left, as proximity operators do.
    If it is 0 they all act on the wave, and the result is the gradient of their sum.
    """
    level, sparsity, variation, knee = parameters[0], parameters[1], parameters[2], parameters[3]
    least, most, leftmost, imaginary = parameters[4], parameters[5], parameters[6], parameters[7]
    chained, depth = parameters[8], lines.shape[1]
    # The slopes of the total variation by the differences across the lines and along them.
    before, after = np.zeros(depth, lines.dtype), np.zeros(depth, lines.dtype)
    sideways = np.zeros(depth + 1, lines.dtype)
    further = np.empty(depth, lines.dtype)
    for line in range(len(lines) - 1):
        wave, neighbour, total = lines[line], lines[line + 1], 0.0
        before, after = after, before
        if variation > 0:
            for i in range(depth - 1):
                further[i] = wave[i + 1]
            further[depth - 1] = wave[depth - 1]
            for i in range(depth):
                a, b = neighbour[i] - wave[i], further[i] - wave[i]
                length = np.sqrt(a.real**2 + a.imag**2 + b.real**2 + b.imag**2)
                value, share = penalty(length, variation, LAPLACIAN_NORM, knee)
                after[i] = complex(share * a.real, share * a.imag)
                sideways[i + 1] = complex(share * b.real, share * b.imag)
                total += value
        if line == 0:
            continue
        inside, factor = support[(line - 1) % len(support)], across[line - 1]
        for i in range(depth):
            z, taken = wave[i], before[i] - after[i] + sideways[i] - sideways[i + 1]
            x, y = z.real - chained * taken.real - level, z.imag - chained * taken.imag
            value, share = penalty(np.sqrt(x * x + y * y), sparsity, ONE, knee)
            taken_x, taken_y = taken.real + share * x, taken.imag + share * y

            x, y = z.real - chained * taken_x, z.imag - chained * taken_y
            kept_x, kept_y = max(x, leftmost), imaginary * y
            modulus = np.sqrt(kept_x * kept_x + kept_y * kept_y) + TINY
            scale = inside[i] * min(max(modulus, least), most) / modulus
            x, y = x - scale * kept_x - (ONE - inside[i]) * level, y - scale * kept_y
            total += value + HALF * (x * x + y * y)
            wave[i] = complex(taken_x + x, taken_y + y) * (factor * along[i]).conjugate()
        sums[line - 1] = total


prior_residual = Kernel(
    _prior_residual,
    "{complex}[:, ::1], {real}[:, ::1], {complex}[::1], {complex}[::1], {real}[::1], float64[::1]",
    helpers=(penalty,),
)
