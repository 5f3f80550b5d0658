"""Changes to holograms that leave the right answer known, and that answer as a case must find it.

The holograms are already divided by any flat field.
"""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from perturbations import CHANGES, Array, Change, Data, middle
from scipy import ndimage

MOST_SHIFT = 4
"""Of a displaced plane along each axis, in pixels."""


def _cut(data: Data, corners: Array, shape: Array) -> Data:
    """Cut each plane from its corner `[plane, 2]`. The answer lies as the first plane does."""
    (height, width), pairs = shape, zip(data.images, corners, strict=True)
    images = np.array([image[y : y + height, x : x + width] for image, (y, x) in pairs])
    top, left = corners[0] + (data.window[:2] if data.window else 0)
    return replace(data, images=images, window=(top, left, height, width))


def _crop(data: Data, rng: Generator) -> Data:
    """About the strongest fringes, and so tightly that some of them are lost."""
    frame = np.array(data.frame)
    shape = (frame * rng.uniform(0.5, 0.8, 2)).astype(int)
    power = ndimage.gaussian_filter((data.images[0] - data.images[0].mean()) ** 2, min(frame) / 16)
    corner = np.clip(np.unravel_index(power.argmax(), data.frame) - shape // 2, 0, frame - shape)
    return _cut(data, np.tile(corner, (len(data.images), 1)), shape)


def _displace(data: Data, rng: Generator) -> Data:
    """By whole pixels, so that the noise stays white."""
    corners = rng.integers(2 * MOST_SHIFT + 1, size=(len(data.images), 2))
    corners[0] = MOST_SHIFT
    return _cut(data, corners, np.array(data.frame) - 2 * MOST_SHIFT)


def _fewer_planes(data: Data, rng: Generator) -> Data:
    """The first is kept, since the others are registered to it."""
    others = rng.permutation(data.planes[1:])[: rng.integers(len(data.planes) - 1)]
    return replace(data, keys=data.keys | {"planes": [data.planes[0], *sorted(others.tolist())]})


def _uneven_beam(data: Data, rng: Generator) -> Data:
    """A slope and a bulge of a few percent, which differ from plane to plane."""
    y, x = np.meshgrid(*(np.linspace(-1, 1, each) for each in data.frame), indexing="ij")
    amounts = rng.normal(0, rng.uniform(0.01, 0.04), (len(data.images), 3))
    beams = np.exp(np.tensordot(amounts, [y, x, (y**2 + x**2) / 2], 1))
    return replace(data, images=data.images * beams)


def _has_several_planes(data: Data) -> bool:
    return len(data.images) > 1


HOLOGRAM_CHANGES = {
    "crop": Change(_crop),
    "displaced planes": Change(_displace, _has_several_planes),
    "fewer planes": Change(_fewer_planes, _has_several_planes),
    "uneven beam": Change(_uneven_beam),
    **{name: CHANGES[name] for name in ("binned", "mirrored", "transposed", "noise", "hot row")},
}
"""In the order in which they are applied."""


def as_in_case(whole: Array, data: Data) -> Array:
    """A map `[y, x]` of the whole set, cut, binned and turned as the case's holograms were."""
    if data.window:
        top, left, height, width = data.window
        whole = whole[top : top + height, left : left + width]
    height, width = (each // data.bins for each in whole.shape)
    whole = middle(whole, (height * data.bins, width * data.bins))
    whole = np.flip(whole.reshape(height, data.bins, width, -1).mean(axis=(1, 3)), data.mirrored)
    return whole.T if data.is_transposed else whole
