"""Everything that a fit to a point source may find, but for what the effects declare."""

import numpy as np

from distpr.optics.zernike import noll_indices
from distpr.wavefront.chain.blocks import Block, Inputs, Parameters
from distpr.wavefront.chain.declared import image_effect_blocks, pupil_effect_blocks
from distpr.wavefront.chain.stages.camera import WIDTH_POWERS
from distpr.wavefront.geometry.basis import Basis
from distpr.wavefront.geometry.framing import Framing
from distpr.wavefront.geometry.optics import Optics

PRIOR_RADIANS = 6.0
"""A Zernike mode of radial order `n` is expected within this over `n`. That is wide enough to
bias no measurable mode, and gives an error bar to one that the images do not show."""
MOST_SCALE = 2.5
"""The factor by which a fitted scale may differ from 1."""
MOST_COUPLED = 100
"""The most sources whose foci all share their unknowns. Stored runs depend on this number."""
PIXEL_RANGE = 1.25
"""A fit of the pixel's size has room in the light's window for this much larger ones."""


def declare_unknowns(
    optics: Optics, basis: Basis, framing: Framing, combinations: np.ndarray | None
) -> Parameters:
    """Return all the unknowns of a fit, with their defaults, bounds and priors.

    Given `combinations` `[mode, unknown]`, those are the phase's unknowns, and have no prior.
    """
    inputs = Inputs(len(basis.names), len(framing.cuts))
    known, shifts = np.zeros(inputs.size), framing.anchors - [cut.middle for cut in framing.cuts]
    known[inputs.places["shift_y"]], known[inputs.places["shift_x"]] = shifts.T
    known[inputs.places["defocus"]] = optics.assumed_defocus
    phase = (
        Block("modes", {"modes": np.eye(len(basis.names))}, prior=_mode_priors(basis))
        if combinations is None
        else Block("modes", {"modes": combinations})
    )
    blocks = [
        phase,
        *pupil_effect_blocks(),
        _itself("depth", default=optics.depth, lower=0),
        *_camera_blocks(optics, framing),
        *_source_blocks(framing),
        *_plane_blocks(optics, framing),
    ]
    return Parameters(inputs, known, blocks)


def _mode_priors(basis: Basis) -> np.ndarray:
    """Return each mode's prior standard deviation, in radians.

    Tilt and focus can be anything, and so can a user's modes, whose scale is unknown.
    """
    priors = np.full(len(basis.names), np.inf)
    for j in range(5, basis.last_zernike + 1):
        priors[j - 2] = PRIOR_RADIANS / noll_indices(j)[0]
    first = basis.last_zernike - 1
    priors[first : first + 3 * len(basis.segments)] = PRIOR_RADIANS
    return priors


def _itself(name: str, **properties: float) -> Block:
    """Return a block whose one unknown is the input of the same name."""
    return Block(name, {name: np.eye(1)}, **properties)


def _camera_blocks(optics: Optics, framing: Framing) -> list[Block]:
    """Return the widths of the blurs and the pixels, and the log factors on stated scales."""
    keys, every = optics.keys, np.ones((len(framing.cuts), 1))
    widest = max(max(len(cut.rows), len(cut.columns)) for cut in framing.cuts)
    stated = {"blur": keys.blur, "diameter": keys.source_diameter, "seeing": keys.seeing}
    blocks = [
        _itself(
            name,
            default=keys.in_pixels(length) ** WIDTH_POWERS[name],
            lower=0,
            upper=max(widest / 2, keys.in_pixels(length)) ** WIDTH_POWERS[name],
        )
        for name, length in stated.items()
    ]
    fill = float(keys.is_physical) if keys.fill is None else keys.fill
    # A wider aperture makes each pixel more lambda / D wide, and each defocus more waves.
    sine = keys.aperture_sine / keys.refractive_index if keys.is_physical else 0.0
    in_waves = keys.defocus is None or keys.defocus_is_in_waves
    cosine = np.sqrt(max(1 - sine**2, 0.05))  # Bounded, since grazing rays carry little light.
    growth = 0.0 if in_waves else 1 + 1 / cosine
    pixel = scale = np.log(MOST_SCALE)
    return [
        *blocks,
        _itself("fill", default=fill**2, lower=0, upper=1),
        _itself("pixel", lower=-pixel, upper=pixel),
        Block("defocus_scale", {"diversity_scale": every}, lower=-scale, upper=scale),
        Block(
            "aperture",
            {"pixel": np.ones((1, 1)), "diversity_scale": growth * every},
            lower=-pixel,
            upper=pixel,
        ),
    ]


def _source_blocks(framing: Framing) -> list[Block]:
    """Return the unknowns that each source has, their common focus, and the images' effects."""
    each = np.eye(framing.source_count)[framing.sources]
    along = np.interp(framing.planes, (framing.planes.min(), framing.planes.max() + 1e-9), (-1, 1))
    haze = np.hstack([each * along[:, None], each * (along**2 - 1 / 3)[:, None]])
    return [
        Block("flux", {"flux": each}),
        Block("background", {"background": each}),
        Block("haze", {"background": haze}),
        *image_effect_blocks(framing),
        Block("place", _side_by_side(each, "shift_y", "shift_x")),
        Block("focus", {"defocus": each @ _about_their_mean(framing.source_count)}),
        Block("common focus", {"defocus": np.ones((len(each), 1))}),
    ]


def _plane_blocks(optics: Optics, framing: Framing) -> list[Block]:
    """Return the unknowns by which the planes differ.

    Their mean is left out, because the pupil or a source could mimic it.
    """
    planes, index = np.unique(framing.planes, return_inverse=True)
    ones, order = np.ones(len(planes)), np.array(optics.keys.used_planes, float)[planes]
    trend, defocus = order - order.mean(), optics.defocus[planes].sum(axis=1)
    steady = (trend / (abs(trend).max() or 1))[index, None][:, : int(trend.any())]
    unsteady = _without(np.array([ones, trend]))[index]
    defocus = defocus - defocus.mean()
    return [
        Block("bleaching", {"flux": steady}),
        Block("plane flux", {"flux": unsteady}),
        Block("plane background", {"background": _without(ones[None])[index]}),
        Block("drift", _side_by_side(steady, "shift_y", "shift_x")),
        Block("plane shift", _side_by_side(unsteady, "shift_y", "shift_x")),
        Block("defocus trend", {"defocus": defocus[index, None][:, : int(defocus.any())]}),
        Block("plane defocus", {"defocus": _without(np.array([ones, defocus]))[index]}),
    ]


def _about_their_mean(count: int) -> np.ndarray:
    """Return orthonormal columns that span all ways in which so many values differ from their mean.

    For many they are Haar's wavelets, most of which touch few, so that the Hessian stays sparse.
    """
    if count <= MOST_COUPLED:
        return _without(np.ones((1, count)))
    columns, spans = [], [range(count)]
    for span in spans:
        if len(span) > 1:
            left, right = span[: len(span) // 2], span[len(span) // 2 :]
            column = np.zeros(count)
            column[left], column[right] = 1 / len(left), -1 / len(right)
            columns.append(column / np.linalg.norm(column))
            spans += [left, right]
    return np.transpose(columns)


def _without(patterns: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span all that is orthogonal to `[pattern, item]`."""
    kept = patterns[abs(patterns).max(axis=1) > 0]
    return np.linalg.qr(kept.T, mode="complete")[0][:, len(kept) :]


def _side_by_side(matrix: np.ndarray, *names: str) -> dict[str, np.ndarray]:
    """Return the same effect on several inputs, each with unknowns of its own."""
    return {name: np.kron(row, matrix) for name, row in zip(names, np.eye(len(names)), strict=True)}
