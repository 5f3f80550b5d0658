"""Stamps that hold all the light in the frames, taken as one source's, however many its lobes."""

import numpy as np

from distpr.detector.sources import Overview
from distpr.detector.stamps import Cut
from distpr.wavefront.geometry.framing import (
    CENTRING_ERROR,
    MARGIN,
    Framing,
    anchors_of,
    lit_planes,
    sharpest_defocus,
    stamp_width,
    stamp_window,
)
from distpr.wavefront.geometry.optics import Optics

HELD = 0.98
"""The share of a plane's light that lies within its radius."""
WIDEST = 64.0
"""In lambda / D beyond the rays of the defocus. To throw light further, a mask would need more
than 64 waves across the pupil. So that reading is not tried unless `source.places` asks for it."""
LEFT_OUT = 0.15
"""The share of the light that stamps about one source may lack, as wings and faint companions."""


def frame_as_one(overview: Overview, optics: Optics) -> Framing:
    """Cut a stamp about the centroid of all the light, in each plane that has any."""
    keys, (place, radii) = optics.keys, _extent(overview)
    offset, notes = sharpest_defocus(overview, optics), list[str]()
    planes = lit_planes(radii > 0, optics, notes)
    halves = np.maximum(radii, optics.reach(offset)) + MARGIN * optics.sampling + CENTRING_ERROR
    shapes = [tuple(np.minimum(keys.crop or stamp_width(n), keys.images.frame)) for n in halves]
    cuts = [Cut(0, int(m), *stamp_window(place, shapes[m], keys.images.frame)) for m in planes]
    notes.append("All the light was taken for one source's.")
    return Framing(
        cuts=cuts,
        anchors=np.repeat(anchors_of(place[None, None], optics, notes), len(cuts), axis=0),
        places=np.repeat(place[None], len(cuts), axis=0),
        radii=radii[planes],
        origins=np.zeros((len(radii), 2), int),
        focus_offset=offset,
        notes=notes,
        has_lobes=True,
    )


def may_be_one(overview: Overview, optics: Optics, apart: Framing | None) -> bool:
    """Whether one source could have made all the light, where `apart` reads it otherwise."""
    _, radii = _extent(overview)
    if not radii.any() or (radii - optics.reach()).max() > WIDEST * optics.sampling:
        return False
    if apart is None or apart.source_count > 1:
        return True
    held = total = 0.0
    for cut, place in zip(apart.cuts, apart.places, strict=True):
        places, light = overview.light[cut.plane]
        is_held = np.ones(len(light), bool)
        for along, span in zip(places.T, (cut.rows, cut.columns), strict=True):
            is_held &= (along >= span.start) & (along < span.stop)
        for other in apart.neighbours:
            is_held &= np.hypot(*(places - place).T) < np.hypot(*(places - other).T)
        held, total = held + light[is_held].sum(), total + light.sum()
    return held < (1 - LEFT_OUT) * total


def _extent(overview: Overview) -> tuple[np.ndarray, np.ndarray]:
    """Return the centroid `[y, x]` of all the light, and its radius in each plane, in pixels."""
    places, light = (np.concatenate(each) for each in zip(*overview.light, strict=True))
    middle = np.array(overview.images.shape[1:]) * overview.size / 2
    centroid = light @ places / light.sum() if light.size else middle
    radii = np.zeros(len(overview.light))
    for plane, (places, light) in enumerate(overview.light):
        if light.size:
            distances = np.hypot(*(places - centroid).T)
            radii[plane] = 1 + np.quantile(distances, HELD, weights=light, method="inverted_cdf")
    return centroid, radii
