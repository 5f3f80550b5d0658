"""Zeiss's CZI, through Zeiss's own library. A part is the number of a scene."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from distpr.readers.formats import (
    STOPPED_EARLY,
    Stored,
    choose_part,
    import_extra,
    name_axes,
    require_decodable,
)
from distpr.readers.formats.decoded import decoded
from distpr.readers.formats.own_masks import numbers_in
from distpr.readers.formats.stage import DEFAULT_STEP, with_positions
from distpr.schema.header import Header, length, positive

Box = tuple[int, int, int, int]
"""A rectangle in pixels: left, top, width and height."""


@dataclass(frozen=True)
class _Tile:
    """A block of pixels. Its `place` along each axis may be counted from any number."""

    place: dict[str, int]
    box: Box
    pixel_type: str


def open_stored(path: Path, part: str | None) -> Stored:
    with _open(path) as file:
        all_tiles = _tiles(file)
        letters = [axis for axis in file.total_bounding_box if axis not in "XY"]
        metadata = ElementTree.fromstring(file.raw_metadata)
    scenes = [str(n) for n in sorted({each.place["S"] for each in all_tiles if "S" in each.place})]
    name = choose_part(path.name, part, scenes or (["0"] if all_tiles else []))
    scene = int(name) if scenes else None
    tiles = [each for each in all_tiles if each.place.get("S", scene) == scene]
    # Each scene has its own range of focus. Times and channels are counted alike in all.
    loops = {axis: _span(tiles if axis == "Z" else all_tiles, axis) for axis in letters}
    box = left, top, width, height = _around(tiles)
    frame = height, width, 3 if any("Bgr" in each.pixel_type for each in tiles) else 1
    require_decodable(path.name, frame, 4)
    recorded: dict[tuple[int, ...], list[_Tile]] = {}
    for tile in tiles:
        index = tuple(tile.place.get(axis, at.start) - at.start for axis, at in loops.items())
        recorded.setdefault(index, []).append(tile)

    def decode(index: tuple[int, ...]) -> np.ndarray:
        plane = {axis: at[n] for (axis, at), n in zip(loops.items(), index, strict=True)}
        with _open(path) as file:
            kind = recorded[index][0].pixel_type
            values = file.read(roi=box, plane=plane, scene=scene, pixel_type=kind)
            return np.array(np.broadcast_to(values[..., ::-1], frame))  # It stores blue first.

    def read(index: tuple[Any, ...]) -> np.ndarray:
        return decoded(path, (name, index[:-1]), lambda: decode(index[:-1]))[index[-1]]

    def between_tiles(index: tuple[Any, ...]) -> np.ndarray:
        """The library paints it black."""
        y, x = top + np.arange(height)[index[-1], None], left + np.arange(width)
        bare = np.ones((y.size, x.size), bool)
        for x0, y0, w, h in (tile.box for tile in recorded.get(index[:-1], [])):
            bare &= (y < y0) | (y >= y0 + h) | (x < x0) | (x >= x0 + w)
        return bare

    sizes = [len(at) for at in loops.values()]
    channels = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    return Stored(
        (*sizes, *frame),
        np.dtype(np.float32),
        read,
        axes=name_axes([*loops, *"YXS"], H="phase", V="view", R="rotation", I="illumination"),
        header=_with_focus(_header(metadata), metadata, loops["Z"]),
        wavelengths=[
            length(each.findtext("EmissionWavelength"), "nm")
            for each in _entries(channels, loops["C"])
        ],
        missing={index: STOPPED_EARLY for index in np.ndindex(*sizes) if index not in recorded},
        own_mask=between_tiles if any(tile.box != box for tile in tiles) else None,
        parts=scenes,
        part=name if len(scenes) > 1 else None,
    )


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    """Open a file; by its descriptor unless its name is ASCII, as the library wants Unicode."""
    czi = import_extra("pylibCZIrw.czi", "microscopes", path)
    with path.open("rb") as held:
        name = str(path) if str(path).isascii() else f"/dev/fd/{held.fileno()}"
        with czi.open_czi(name) as file:
            yield file


def _tiles(file: Any) -> list[_Tile]:
    """The blocks of pixels at full resolution.

    The library's own bounds would not do: they have every axis start at 0.
    """
    tiles = []

    def note(number: int, block: Any) -> bool:
        at = block.logicalRect
        tiles.append(
            _Tile(block.coordinate.to_dict(), (at.x, at.y, at.w, at.h), block.pixelType.name)
        )
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return tiles


def _span(tiles: list[_Tile], axis: str) -> range:
    """From the first to the last place that the tiles have along an axis."""
    places = [tile.place[axis] for tile in tiles if axis in tile.place] or [0]
    return range(min(places), max(places) + 1)


def _around(tiles: list[_Tile]) -> Box:
    """The smallest rectangle that holds all the tiles."""
    boxes = np.array([tile.box for tile in tiles])
    corner = boxes[:, :2].min(0)
    (left, top), (width, height) = corner, (boxes[:, :2] + boxes[:, 2:]).max(0) - corner
    return int(left), int(top), int(width), int(height)


def _entries(listed: list[Any], places: range) -> list[Any]:
    """The entries for some places along an axis, from a list of just those, or of all from 0."""
    if len(listed) == len(places) or places.start == 0:
        return listed[: len(places)]
    return (
        listed[places.start : places.stop] if 0 < places.start < places.stop <= len(listed) else []
    )


def _with_focus(header: Header, metadata: ElementTree.Element, planes: range) -> Header:
    """Refine the z step by the planes' positions, which are a list or an interval in µm."""
    where = ".//Information/Image/Dimensions/Z/Positions"
    offsets = numbers_in((metadata.findtext(f"{where}/List/Offsets") or "").split())
    if len(offsets := _entries(offsets, planes)) == len(planes):
        return with_positions(header, [1e-6 * each for each in offsets])
    step = 1e-6 * sum(numbers_in(metadata.findtext(f"{where}/Interval/Increment")))
    if abs(step) == DEFAULT_STEP and header.z_step:  # The default is then this one.
        step = math.copysign(header.z_step, step)
    return with_positions(header, [step * n for n in range(len(planes))])


def _header(metadata: ElementTree.Element) -> Header:
    x, y, z = (
        length(metadata.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value"), "m")
        for axis in "XYZ"
    )
    used = metadata.find(".//Information/Image/ObjectiveSettings/ObjectiveRef")
    objectives = [
        each
        for each in metadata.iterfind(".//Information/Instrument/Objectives/Objective")
        if used is None or each.get("Id") == used.get("Id")
    ]
    objective = objectives[0] if len(objectives) == 1 else ElementTree.Element("unknown")
    index = metadata.findtext(".//Information/Image/ObjectiveSettings/RefractiveIndex")
    return Header(
        "CZI metadata",
        pixel=x,
        pixel_height=y,
        z_step=z,
        numerical_aperture=positive(objective.findtext("LensNA")),
        refractive_index=positive(index or objective.findtext("ImmersionRefractiveIndex")),
    )
