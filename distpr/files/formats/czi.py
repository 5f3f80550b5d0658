"""Zeiss's CZI, through Zeiss's own library. A part is the number of a scene."""

from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from distpr.files.formats import (
    STOPPED_EARLY,
    Stored,
    choose_part,
    import_extra,
    name_axes,
    require_decodable,
)
from distpr.files.formats.decoded import decoded
from distpr.schema.header import Header, length, positive


def open_stored(path: Path, part: str | None) -> Stored:
    czi = import_extra("pylibCZIrw.czi", "microscopes", path)
    with czi.open_czi(str(path)) as file:
        scenes = {str(n): box for n, box in file.scenes_bounding_rectangle_no_pyramid.items()}
        name = choose_part(path.name, part, list(scenes) or ["0"])
        box = scenes.get(name, file.total_bounding_rectangle_no_pyramid)
        scene = int(name) if scenes else None
        tiles = _tiles(file, scene)
        is_colour = "Bgr" in file.get_channel_pixel_type(0)
        sizes = {axis: end for axis, (_, end) in file.total_bounding_box.items()}
        metadata = ElementTree.fromstring(file.raw_metadata)
    loops = {axis: size for axis, size in sizes.items() if axis not in "XY"}
    frame = box.h, box.w, 3 if is_colour else 1
    require_decodable(path.name, frame, 4)
    recorded: dict[tuple[int, ...], list[Any]] = {}
    for place, tile in tiles:
        recorded.setdefault(tuple(place.get(axis, 0) for axis in loops), []).append(tile)

    def decode(index: tuple[int, ...]) -> np.ndarray:
        with czi.open_czi(str(path)) as file:
            plane = dict(zip(loops, index, strict=True))
            return np.array(file.read(roi=tuple(box), plane=plane, scene=scene)[..., ::-1])

    def read(index: tuple[Any, ...]) -> np.ndarray:
        return decoded(path, (name, index[:-1]), lambda: decode(index[:-1]))[index[-1]]

    def between_tiles(index: tuple[Any, ...]) -> np.ndarray:
        """The library paints it black."""
        y, x = box.y + np.arange(box.h)[index[-1], None], box.x + np.arange(box.w)
        bare = np.ones((y.size, x.size), bool)
        for left, top, width, height in recorded.get(index[:-1], []):
            bare &= (y < top) | (y >= top + height) | (x < left) | (x >= left + width)
        return bare

    channels = metadata.findall(".//Information/Image/Dimensions/Channels/Channel")
    return Stored(
        (*loops.values(), *frame),
        np.dtype(np.float32),
        read,
        axes=name_axes([*loops, *"YXS"], H="phase", V="view", R="rotation", I="illumination"),
        header=_header(metadata),
        wavelengths=[length(each.findtext("EmissionWavelength"), "nm") for each in channels],
        missing={
            index: STOPPED_EARLY for index in np.ndindex(*loops.values()) if index not in recorded
        },
        own_mask=between_tiles if any(tile != tuple(box) for _, tile in tiles) else None,
        parts=list(scenes),
        part=name if len(scenes) > 1 else None,
    )


def _tiles(file: Any, scene: int | None) -> list[tuple[dict[str, int], tuple[int, ...]]]:
    """For each block of a scene's pixels: its place along the axes, and its `(x, y, w, h)`."""
    tiles = []

    def note(number: int, block: Any) -> bool:
        box = block.logicalRect
        tiles.append((block.coordinate.to_dict(), (box.x, box.y, box.w, box.h)))
        return True

    file.enumerate_subblocks_subset(note, only_layer0=True)
    return [each for each in tiles if each[0].get("S", scene) == scene]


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
