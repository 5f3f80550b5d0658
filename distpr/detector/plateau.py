"""Finding light that was clipped and then divided by a flat field.

The clipped pixels no longer share one value: each reads the full scale over its own gain. Two signs
are left. Such a pixel reads the same in every plane in which it is clipped. And together they form
a plateau, which is as high at its rim as in its middle, where light would form a dome.
"""

import numpy as np

from distpr.detector.chance import SURE, surprise

OFTEN = 0.2
"""The share of the pixels that repeat, down to which clipped ones are taken to be among them."""
LEAST_PIXELS = 6
"""Fewer are no plateau: the top of a sharp peak may fall evenly on four pixels."""
WIDEST = 0.4
"""The most by which the logarithm varies over a plateau, as for gains that scatter by 6 to 10%."""
PILED_UP = 2.0
"""A plateau's values lie at least so many times as densely as those below it."""
LIKELY = 6.0
"""The surprise that such a pile must be. Its pixels then have their neighbours to answer to."""
CLUMPED = 0.1
"""The median gap between values, over the mean gap, is about 0.5 if they scatter freely."""
RIM = 2.0
"""The neighbours of a plateau's pixels, at its rim and within, vary so many times as much."""
MOST_SLOPE = 0.3
"""A pixel of light follows its neighbours with a slope of about 1, and a clipped one with 0."""
MOST_OF_THE_LIGHT = 0.3
"""A plateau with a larger share of the well lit pixels is an even beam or a defocused pupil."""
SMALL = 40
"""In pixels of a plane: a plateau that is too small to be either."""
MARGIN = 3.0
"""In the plateau's standard deviations: how far below its mean clipped pixels may lie."""


def plateau_foot(images: np.ndarray) -> float | None:
    """Return the least value that clipped pixels may have, or None if there is no sign of any.

    `images` is `[plane, y, x]` about the brightest pixel, with NaN where a pixel is of no use.
    """
    # A frame that was stored twice is no further evidence.
    images = np.array(list({plane.tobytes(): plane for plane in images}.values()))
    padded = np.pad(images, ((0, 0), (1, 1), (1, 1)), constant_values=np.nan)
    around = np.array(
        [padded[:, :-2, 1:-1], padded[:, 2:, 1:-1], padded[:, 1:-1, :-2], padded[:, 1:-1, 2:]]
    )
    # Hot pixels stand alone. They repeat too, and may lie above the plateau.
    is_lit = (images > 0) & (np.fmax.reduce(around) > images / 2)
    if not is_lit.any():
        return None
    lit = np.where(is_lit, images, 0)
    # Where neighbours read alike, as in an even beam without noise, planes will too.
    clipped = _repeated(np.where((around == images).any(axis=0), 0, lit))
    if clipped is None:
        clipped = _piled_up(lit, around)
    if clipped is None:
        return None
    logs = np.log(clipped)
    return float(min(clipped.min(), np.exp(logs.mean() - MARGIN * logs.std())))


def _repeated(lit: np.ndarray) -> np.ndarray | None:
    """Return the values of the brightest pixels, if they alone read the same in two planes."""
    if len(lit) < 2:
        return None
    second, first = np.sort(lit.reshape(len(lit), -1), axis=0)[-2:]
    order = np.argsort(-second, kind="stable")[: np.count_nonzero(second)]
    values, steps = second[order], (first - second)[order]
    repeats = steps == 0
    among_highest = repeats[values > lit.max() * np.exp(-2 * WIDEST)]
    if not among_highest.any():
        return None
    top = int(np.cumsum(among_highest - OFTEN).argmax()) + 1
    clipped, below = values[:top][repeats[:top]], repeats[top : 5 * top + 100]
    # Noise that makes counts equal by chance leaves them one count apart at least as often.
    one_count = steps[~repeats].min(initial=np.inf)
    if np.count_nonzero(steps[:top] < 1.5 * one_count) > 1.5 * clipped.size:
        return None
    # Simulated planes repeat by their symmetry, but at any height.
    by_chance = (below.sum() + 1) / (below.size + 1)
    tries = top * np.unique(clipped).size / max(1, clipped.size)  # Equal values count once.
    is_sure = surprise(np.unique(clipped).size, tries, min(1, 2 * by_chance)) > SURE
    return clipped if is_sure else None


def _piled_up(lit: np.ndarray, around: np.ndarray) -> np.ndarray | None:
    """Return the highest values, if they lie close together whatever their neighbours read.

    `around` holds each pixel's four neighbours, `[4, plane, y, x]`.
    """
    is_bright = lit > lit.max() / 10
    order = np.argsort(-lit[is_bright], kind="stable")
    values = lit[is_bright][order]
    neighbours = np.nanmean(around[:, is_bright][:, order], axis=0)
    planes = np.nonzero(is_bright)[0][order]
    for count in _piles(np.log(values[0] / values)):
        in_planes = np.bincount(planes[:count])
        well_lit = np.count_nonzero(planes == in_planes.argmax())
        if in_planes.max() > max(SMALL, MOST_OF_THE_LIGHT * well_lit):
            return None
        if _is_level(values[:count], neighbours[:count]):
            return values[:count] if _is_broad(lit >= values[count - 1]) else None
    return None


def _piles(depths: np.ndarray) -> list[int]:
    """Return counts of the highest values that are piled up, the surest first.

    `depths` are their logarithms below the top. Light has about as many pixels in each factor of
    brightness near a peak, and more further down.
    """
    piles = []
    for count in np.unique(np.geomspace(LEAST_PIXELS, depths.size, 100).round().astype(int)):
        if not LEAST_PIXELS <= count <= depths.size or not 0 < depths[count - 1] <= WIDEST:
            continue
        width = depths[count - 1]
        for reach in (2 * width, 1.0):  # The values just below, and a whole factor of e.
            tries = int(np.searchsorted(depths, width + reach))
            evidence = surprise(count - 1, tries - 1, width / (width + reach))
            if evidence > LIKELY and count / width > PILED_UP * (tries - count) / reach:
                piles.append((evidence, int(count)))
    return [count for _, count in sorted(piles, reverse=True)]


def _is_level(values: np.ndarray, neighbours: np.ndarray) -> bool:
    """Whether some descending values scatter as gains do, and ignore their neighbours' mean."""
    gaps = -np.diff(values)
    # A symmetric image has rings of nearly equal pixels, which the gains would have told apart.
    is_symmetric = np.median(gaps) + (not (values % 1).any()) < CLUMPED * gaps.mean()
    (variance, covariance), (_, scatter) = np.cov(neighbours, values)
    return not is_symmetric and covariance < MOST_SLOPE * variance and RIM**2 * scatter < variance


def _is_broad(top: np.ndarray) -> bool:
    """Whether a mask `[plane, y, x]` holds a square of four pixels, as no ring's crest does."""
    return bool((top[:, 1:, 1:] & top[:, 1:, :-1] & top[:, :-1, 1:] & top[:, :-1, :-1]).any())
