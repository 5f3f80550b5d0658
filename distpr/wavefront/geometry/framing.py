"""Which pixels a fit uses: a stamp about each source in each plane, or the frames as they are."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from distpr.detector.sources import Overview, Source
from distpr.detector.stamps import Cut
from distpr.detector.star import is_near_the_middle
from distpr.errors import InputError, count, describe_shape
from distpr.schema.images import describe_planes
from distpr.wavefront.geometry.optics import ABERRATED_RAYS, Optics

CORE = 0.8
"""The share of the pupil's radius whose rays make up the bright core of an image."""
MARGIN = 4.0
"""How far diffraction carries light beyond the rays, in lambda / D."""
WIDEST_WINGS = 20.0
"""How far a stamp may extend beyond the aberrated rays' reach, in lambda / D. Further out the wings
have little structure."""
SIZE_RATIO = 1.3
"""Stamps come in sizes this far apart, so that many share one transform."""
DIMMEST = 0.15
"""A share of the typical source's height. A dimmer source is not fitted, and crowds no other."""
CLUMP = 1.75
"""A multiple of the typical source's height. A brighter source is likely to be two."""
LEAST_GAP = 7.0
"""The least gap, in lambda / D, between two sources that can be fitted apart."""
LEAST_FIELD = 4
"""So many sources make a field, which has a typical one."""
LEAST_SCAN = 5
"""The fewest planes that show a peak of sharpness, with two on either side. A field keeps so
many."""
ABERRATED_CORE = 1.3
"""As `ABERRATED_RAYS`, for the core. A stamp holds that even where it is too faint to be seen."""
LEAST_HALF_WIDTH = 8
"""Of a stamp, in pixels. It leaves a rim for the background, however coarse the sampling."""
JOINED = "It is so near that both were taken for one aberrated source."
CENTRING_ERROR = 3
"""The pixels by which a first centroid may be off, which a stamp allows for."""


@dataclass(frozen=True)
class Framing:
    """The stamps' cuts from the frames, and where the source lies in each.

    Places are `[y, x]`, in the detector's pixels. The arrays have a row for each cut.

    Attributes:
        anchors: where the source lies if the pupil has no tilt and no shift is fitted.
        places: where it seems to lie.
        radii: how far its light reaches, in pixels; zero where that is unknown.
        origins: for each plane, where the detector's pixels begin in the frames.
        neighbours: `[source, 2]`, of other sources, whose pixels are left out.
        specks: `[speck, 3]`, the place and the radius of dirt, whose pixels are left out too.
        focus_offset: the waves of defocus that would put the sharpest plane in focus.
        has_lobes: whether the stamps are wide because of lobes, and not of defocus.
        is_joined: whether spots that lie too near to be parted were taken for one source.
    """

    cuts: list[Cut]
    anchors: np.ndarray
    places: np.ndarray
    radii: np.ndarray
    origins: np.ndarray
    neighbours: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    specks: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    focus_offset: float = 0.0
    notes: list[str] = field(default_factory=list)
    has_lobes: bool = False
    is_joined: bool = False

    @cached_property
    def widest(self) -> int:
        """The most columns in a stamp."""
        return max(len(cut.columns) for cut in self.cuts)

    @cached_property
    def sources(self) -> np.ndarray:
        return np.array([cut.source for cut in self.cuts])

    @cached_property
    def planes(self) -> np.ndarray:
        return np.array([cut.plane for cut in self.cuts])

    @property
    def source_count(self) -> int:
        return self.cuts[-1].source + 1


def whole_frames(shape: tuple[int, int], places: np.ndarray, origins: np.ndarray) -> Framing:
    """Return a framing of one source whose stamps are the whole frames.

    `places` `[plane, 2]` are the source's, in pixels from the middle pixel.
    """
    cuts = [Cut(0, plane, range(shape[0]), range(shape[1])) for plane in range(len(places))]
    anchors = np.array([cut.middle for cut in cuts], float)
    return Framing(cuts, anchors, anchors + places, np.zeros(len(cuts)), origins)


def about_the_axis(shape: tuple[int, int], planes: int) -> Framing:
    """Return a framing whose stamps are centred on the axis, and belong to no larger frame."""
    return whole_frames(shape, np.zeros((planes, 2)), np.zeros((planes, 2), int))


def sharpest_defocus(overview: Overview, optics: Optics) -> float:
    """Return the waves of defocus that put the sharpest plane in focus; zero if none clearly is."""
    waves, sharpest = optics.defocus.sum(axis=1), overview.sharpest_plane()
    steps = np.diff(waves)
    is_scan = len(waves) >= LEAST_SCAN and ((steps > 0).all() or (steps < 0).all())
    is_inner_plane = 0.5 < sharpest < len(waves) - 1.5  # It rounds to neither end.
    if not (is_scan and is_inner_plane):
        return 0.0
    known = optics.assumed_defocus + optics.depth_defocus
    return -float(np.interp(sharpest, np.arange(len(waves)), waves)) - known


def frame_sources(overview: Overview, optics: Optics) -> Framing:
    """Find the sources, and cut a stamp about each wherever it shows."""
    keys, offset = optics.keys, sharpest_defocus(overview, optics)
    rays, core = optics.reach(offset), optics.reach(offset, out_to=CORE)
    jumps = overview.follow_jumps(core) if isinstance(keys.source_places, str) else None
    notes: list[str] = []
    if jumps is None:
        spots = overview.find_sources(core)
        chosen, others = _choose([s for s in spots if not s.is_dirt], optics, core.min(), notes)
        dirt = [
            each.place for each in spots if each.is_dirt and isinstance(keys.source_places, str)
        ]
        tracks = np.repeat(np.array(chosen)[:, None], len(rays), axis=1)
    else:
        tracks, others, dirt = jumps[None], [], []
    everyone = np.array([*tracks[:, 0], *others, *dirt])
    radii = _light_radii(overview, tracks[:3], rays, optics)
    halves = _half_widths(radii, rays, core, optics)
    planes = np.arange(len(rays))
    if len(tracks) == 1:
        is_lit = [overview.shows_light(m, tracks[0, m], core[m]) for m in range(len(rays))]
        planes = lit_planes(np.array(is_lit), optics, notes)
    else:
        halves = np.minimum(halves, _room(everyone, len(tracks), core.min(), optics))
    if len(tracks) >= LEAST_FIELD:  # Where the sources' light mingles, it says little.
        widest_of_sharpest = np.sort(core)[:LEAST_SCAN][-1]
        planes = planes[core <= max(ABERRATED_RAYS * halves.max(), widest_of_sharpest)]
        notes += _planes_notes(planes, optics, "in which the sources' light mingles")
    centring = np.minimum(np.maximum(radii, core) + 2 * optics.sampling, halves)
    if len(everyone) > 1:
        centring = np.minimum(centring, _distances(everyone[:1], everyone[1:]).min() / 2)
    if len(tracks) > 1:  # Out of focus the neighbours would pull a centroid toward them.
        sharpest = [int(core.argmin())]
        tracks = np.array([_centred(overview, track, sharpest, centring / 2) for track in tracks])
    places = tracks if len(tracks) > 1 else _centred(overview, tracks[0], planes, centring)[None]
    shapes = [
        tuple(np.minimum(keys.crop or stamp_width(half), keys.images.frame)) for half in halves
    ]
    cuts = [
        Cut(
            source,
            int(plane),
            *stamp_window(places[source, plane], shapes[plane], keys.images.frame),
        )
        for source in range(len(tracks))
        for plane in planes
    ]
    anchors = anchors_of(places, optics, notes)
    return Framing(
        cuts=cuts,
        anchors=np.array([anchors[cut.source] for cut in cuts]),
        places=np.array([places[cut.source, cut.plane] for cut in cuts]),
        radii=np.array([radii[cut.plane] for cut in cuts]),
        origins=np.zeros((len(rays), 2), int),
        neighbours=np.reshape(others, (-1, 2)),
        # Dirt does not spread with the defocus, and so covers no more than a source in focus.
        specks=np.reshape([[*each, core.min() + _margin(optics)] for each in dirt], (-1, 3)),
        focus_offset=offset,
        notes=notes,
        is_joined=any(JOINED in each for each in notes),
    )


def lit_planes(is_lit: np.ndarray, optics: Optics, notes: list[str]) -> np.ndarray:
    """Return the planes to fit, and note the dark ones, as a sheet of light or a shutter leaves.

    A source that is too faint to be seen in a scan's worth of planes keeps them all.
    """
    planes = np.flatnonzero(is_lit | (is_lit.sum() < min(LEAST_SCAN, len(is_lit))))
    notes += _planes_notes(planes, optics, "in which the source does not show")
    return planes


def _planes_notes(planes: np.ndarray, optics: Optics, reason: str) -> list[str]:
    """Return a note on the planes in use that are not among those to fit."""
    used = optics.keys.used_planes
    kept = describe_planes([used[plane] for plane in planes])
    note = (
        f"Left out {count(len(used) - len(planes), 'plane')}, {reason}, and fitted planes {kept}."
    )
    return [note] * (len(planes) < len(used))


def _choose(
    found: list[Source], optics: Optics, radius: float, notes: list[str]
) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Return the places of the sources to fit and of the others, and note what was left out.

    `found` begins with the brightest. `radius` is that of the sharpest image, in pixels.
    """
    keys, places = optics.keys, np.array([each.place for each in found])
    gap = 2 * radius + LEAST_GAP * optics.sampling
    if not isinstance(keys.source_places, str):
        stated = np.array(keys.source_places)
        outside = ((stated < 0) | (stated > np.array(keys.images.frame) - 1)).any(axis=1)
        if outside.any():
            raise InputError(
                f"source.places has {stated[outside][0].tolist()}, which is outside the frames. "
                f"Give a row and a column within {describe_shape(keys.images.frame)}."
            )
        return list(stated), list(places[_distances(places, stated).min(axis=1) > gap / 2])
    heights = np.array([each.height for each in found])
    # The third brightest sets the scale, so that a clump or two does not hide the rest.
    bright = heights[heights >= DIMMEST * heights[min(2, len(heights) - 1)]]
    bright = bright[bright >= DIMMEST**2 * heights[0]]
    is_field = len(bright) >= LEAST_FIELD and bright[LEAST_FIELD - 1] >= DIMMEST / 2 * heights[0]
    typical = np.median(bright) if is_field else heights[0]
    counts = heights >= DIMMEST * typical
    distances = _distances(places, places[counts])
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    edge = np.minimum(places, np.array(keys.images.frame) - 1 - places).min(axis=1)
    reasons = {
        "too near another": nearest < gap,
        "too near the edge": edge < gap / 2,
        "bright enough to be a clump": heights > CLUMP * typical,
    }
    is_kept = counts & ~np.any([*reasons.values()], axis=0)
    if keys.source_places == "brightest" or counts.sum() == 1:
        notes.extend(_companion_notes(found))
        return [places[0]], list(places[1:])
    if not is_kept.any() and is_field:
        raise InputError(
            f"None of the {counts.sum()} sources in {keys.images.name} is isolated: each needs "
            f"{gap:.0f} pixels to the next, and half that to the edge. Record a sparser sample, "
            'name one in source.places, or for an extended object set source.kind = "scene". If '
            'they are the lobes of one source, set source.places = "one".'
        )
    if not is_kept.any():  # Strong aberrations can break one source's image in two.
        notes.extend(_companion_notes(found, joined_within=gap))
        return [places[0]], list(places[_distances(places, places[:1])[:, 0] >= gap])
    left, causes = counts & ~is_kept, []
    for reason, holds in reasons.items():
        if (left & holds).any():
            causes.append(f"{(left & holds).sum()} {reason}")
        left = left & ~holds
    rest = f" Left out {', '.join(causes)}." if causes else ""
    notes.append(f"Found {count(int(counts.sum()), 'source')}, and fitted {is_kept.sum()}.{rest}")
    return list(places[is_kept]), list(places[~is_kept])


def _companion_notes(found: list[Source], joined_within: float = 0.0) -> list[str]:
    """Return a note on the second brightest spot, where only the brightest is fitted.

    A spot within `joined_within` pixels of the brightest counts as a part of its image.
    """
    if len(found) < 2:
        return []
    star, other = found[:2]
    share, (y, x) = other.height / star.height, other.place
    spot = f"A second spot, {share:.0%} as bright, lies at row {y:.0f}, column {x:.0f}."
    if np.linalg.norm(other.place - star.place) >= joined_within:
        return [f"{spot} It was not fitted, and its pixels were left out."]
    return [
        f"{spot} {JOINED} If they are two, the wavefront is wrong: record a source that is alone."
    ]


def _distances(places: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the distances `[place, other]`."""
    return np.linalg.norm(places[:, None] - others, axis=2)


def _widest(rays: np.ndarray, optics: Optics) -> np.ndarray:
    """Return each plane's largest useful half-width of a stamp, in pixels."""
    wings, blur = WIDEST_WINGS * optics.sampling, 3 * optics.keys.blur_pixels
    return ABERRATED_RAYS * rays + wings + blur + LEAST_HALF_WIDTH


def _light_radii(
    overview: Overview, tracks: np.ndarray, rays: np.ndarray, optics: Optics
) -> np.ndarray:
    """Return how many pixels the light reaches in each plane: the least among the tracks."""
    most = np.minimum(_widest(rays, optics), max(optics.keys.images.frame))
    radii = [
        [overview.light_radius(m, track[m], most[m]) for m in range(len(rays))] for track in tracks
    ]
    return np.min(radii, axis=0)


def _half_widths(
    radii: np.ndarray, rays: np.ndarray, core: np.ndarray, optics: Optics
) -> np.ndarray:
    """Return each plane's half-width of a stamp, in pixels: the light's reach and a margin."""
    reach = np.maximum(radii, np.minimum(rays, ABERRATED_CORE * core))
    return np.minimum(reach + _margin(optics), _widest(rays, optics))


def _margin(optics: Optics) -> float:
    """Return the pixels by which an image may reach beyond its rays."""
    return MARGIN * optics.sampling + CENTRING_ERROR


def _room(everyone: np.ndarray, fitted: int, radius: float, optics: Optics) -> float:
    """Return a half-width, in pixels, that leaves a gap between typical neighbours' stamps."""
    nearest = np.sort(_distances(everyone[:fitted], everyone), axis=1)[:, 1]
    # A third of the way to the neighbour; but where they crowd, most of the least gap.
    return max(float(np.median(nearest)) / 3, radius + 0.75 * LEAST_GAP * optics.sampling)


def stamp_width(half_width: float) -> int:
    """Return a stamp's odd width in pixels: 17 or more, in steps of `SIZE_RATIO`."""
    ratio = max(half_width, LEAST_HALF_WIDTH) / LEAST_HALF_WIDTH
    steps = np.ceil(np.log(ratio) / np.log(SIZE_RATIO) - 0.25)  # A slight excess rounds down.
    return 2 * round(LEAST_HALF_WIDTH * SIZE_RATIO**steps) + 1


def stamp_window(place: np.ndarray, shape: tuple[int, ...], frame: tuple[int, int]) -> list[range]:
    """Return the rows and columns about a place, moved inward where they would leave the frame."""
    starts = np.clip(np.rint(place) - np.array(shape) // 2, 0, np.subtract(frame, shape))
    return [
        range(int(start), int(start + length)) for start, length in zip(starts, shape, strict=True)
    ]


def _centred(
    overview: Overview, track: np.ndarray, planes: Iterable[int], radii: np.ndarray
) -> np.ndarray:
    """Return the centroids `[plane, 2]`. A missing one is moved by the others' median move."""
    found = {m: overview.centroid(m, track[m], radii[m]) for m in planes}
    moves = {m: place - track[m] for m, place in found.items() if place is not None}
    usual = np.median([*moves.values()], axis=0) if moves else 0.0
    return np.array([place + moves.get(m, usual) for m, place in enumerate(track)])


def anchors_of(places: np.ndarray, optics: Optics, notes: list[str]) -> np.ndarray:
    """Return each source's place `[source, 2]` for a pupil without tilt.

    A lone source near the middle of the frame keeps its offset from there as a tilt.
    """
    means, middle = places.mean(axis=1), np.array(optics.keys.images.frame) // 2
    if len(places) > 1:
        return means
    if is_near_the_middle(means[0] - middle, optics.keys.frame):
        return middle[None] * 1.0
    y, x = np.rint(means[0])
    notes.append(f"Found the star at row {y:.0f}, column {x:.0f}, and centred on it.")
    return np.rint(means)
