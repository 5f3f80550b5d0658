"""HoToPy's Paganin, CTF and Tikhonov, on one core in single precision.

All are told delta/beta, the Fresnel numbers, and whether the object overfills the frame. None is
given a support. The settings come from a coarse search on seeds under 40, by the geometric mean of
the misses, with Tikhonov on smaller frames. No case has settings of its own.

- The images are padded by a quarter on each side: with the empty beam, or with their mean if the
  object overfills them. That does better than no padding, their edges, or their mirror images.
- `alpha` is 0.3 for CTF and 0.1 for Tikhonov above the transfer function's first maximum. Below it,
  it is 0, or 3e-5 for an object that overfills.
- The phase of an object that overfills is held non-positive. An isolated one gains nothing by it.
- Tikhonov stops by its own rule. Where it ends in NaN, it is run again with fewer iterations.
- Paganin's filter takes one distance, so its phases from all distances are averaged.

`set_up` alone has the settings of HoToPy's own example: no padding, and `alpha = (0, 0.05)`.
"""

from collections.abc import Callable

import numpy as np
import torch
from hotopy import holo
from xray_simulator import Case

EXAMPLE_ALPHA = 0, 0.05
HIGH_ALPHAS = {"CTF": 0.3, "Tikhonov": 0.1}
OVERFILLING_LOW_ALPHA = 3e-5
MOST_ITERATIONS = 100, 30, 10, 3

torch.set_num_threads(1)


def set_up(
    name: str, case: Case, images: np.ndarray, alpha: tuple[float, float] = EXAMPLE_ALPHA
) -> Callable[..., np.ndarray]:
    """`CTF` or `Tikhonov`, ready to give the phase `[y, x]` of images `[plane, y, x]`."""
    method = getattr(holo, name)(
        images.shape[1:], case.fresnel_numbers, alpha=alpha, betadelta=1 / case.keys["delta_beta"]
    )
    return lambda **options: method(images, **options).numpy()


def paganin(case: Case, images: np.ndarray) -> np.ndarray:
    phases = [
        holo.Paganin(image.shape, number, 1 / case.keys["delta_beta"])(image)
        for image, number in zip(images, case.fresnel_numbers, strict=True)
    ]
    return np.mean(phases, axis=0)


def regularised(name: str, case: Case, images: np.ndarray) -> np.ndarray:
    solve = set_up(name, case, images, (OVERFILLING_LOW_ALPHA * case.overfills, HIGH_ALPHAS[name]))
    constraints = holo.Constraints(phase_max=0.0) if case.overfills else None
    for iterations in MOST_ITERATIONS:
        phase = solve(constraints=constraints, max_iter=iterations)
        if np.isfinite(phase).all():
            break
    return phase


def misses(case: Case) -> dict[str, float]:
    """Each method's miss, or NaN if it failed."""
    margin = len(case.phase) // 4
    beyond = case.images.mean() if case.overfills else 1
    images = np.pad(case.images, [(0, 0), (margin,) * 2, (margin,) * 2], constant_values=beyond)
    phases = {"Paganin": paganin(case, images)}
    phases |= {name: regularised(name, case, images) for name in HIGH_ALPHAS}
    frame = (slice(margin, -margin),) * 2
    return {name: case.miss(phase[frame]) for name, phase in phases.items()}
