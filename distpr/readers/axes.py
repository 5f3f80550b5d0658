"""From a stored array of any axes to a stack `[plane, y, x]`, by the choices in its name."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from distpr.errors import InputError, count, describe_shape, suggest
from distpr.parallel.slabs import as_slice, pieces
from distpr.readers.formats import Stored
from distpr.readers.mosaic import COLOURS, in_one_colour
from distpr.schema.header import Header
from distpr.schema.stacks import Stack

Choices = Mapping[str, int | str | None]
"""For some axes, the index to take, or a colour's name. None takes all, as planes."""

NEVER_PLANES = ("channel", "colour", "position", "tile", "module", "emission", "excitation")
"""Axes that do not run through focus or through a scan, unless the user says so."""
SYNONYMS = {"c": "channel", "t": "time", "p": "position", "color": "colour"}
LARGEST_SEARCHED = 1 << 22
"""The most pixels in a plane for which the channels are searched for the one that holds an image.
Every rank reads whole planes for that."""
SEARCHED_PLANES = 9
"""How many evenly spaced planes of each channel that search reads. More would only cost time."""

_CHOICE = rf"(?:\w+\s*=\s*(?:\d+|all)|(?i:colou?r\s*=\s*(?:{'|'.join(COLOURS)})))"
_CHOICES = re.compile(rf"(?:^|[:,])\s*({_CHOICE}(?:\s*,\s*{_CHOICE})*)$")


class SeveralEntries(InputError):
    """An array has more than one entry along some `axes`, and none was chosen."""

    axes: Sequence[str] = ()


def split_choices(part: str | None) -> tuple[str | None, Choices]:
    """Split a part into the array's name and the choices along its axes.

    `"/data:channel=1,time=0"` names the array `/data`, and chooses along two axes.
    """
    if part is None or not (match := _CHOICES.search(part)):
        return part, {}
    pairs = (each.lower().split("=") for each in match[1].replace(" ", "").split(","))
    choices: dict[str, int | str | None] = {
        SYNONYMS.get(axis, axis): int(at) if at.isdecimal() else None if at == "all" else at
        for axis, at in pairs
    }
    return part[: match.start()] or None, choices


def axes_of(stored: Stored) -> tuple[str, ...]:
    """Return the names of an array's axes. Unnamed ones are `axis0`, `axis1`, ..., `y`, `x`."""
    return stored.axes or (*(f"axis{n}" for n in range(len(stored.shape) - 2)), "y", "x")


def describe_axes(stored: Stored) -> str:
    """Return the axes with their lengths as text, like "z 13, y 48, x 48"."""
    sizes = zip(axes_of(stored), stored.shape, strict=True)
    return ", ".join(f"{axis} {size}" for axis, size in sizes if size > 1 or axis in "yx")


def as_stack(
    stored: Stored,
    name: str,
    choices: Choices,
    files: Collection[Path] | None = None,
    *,
    is_lone: bool = True,
) -> Stack:
    """View a stored array as planes, or say which choices that still needs.

    With `files`, it has only the planes that lie in those files of a set. Unless it
    `is_lone`, other files give further planes, so its colours are those of one frame.
    """
    if len(stored.shape) < 2 or 0 in stored.shape or stored.dtype.kind not in "biufc":
        Stack.wrap(name, stored.shape, stored.dtype, stored.reader)  # It says what is wrong.
    _refuse_colours_as_columns(stored, name)
    indices = {
        axis: COLOURS.index(at) if isinstance(at, str) else at for axis, at in choices.items()
    }
    if stored.header.mosaic and "colour" not in stored.axes:
        stored = in_one_colour(stored, name, indices.pop("colour", COLOURS.index("green")))
    elif isinstance(choices.get("colour"), str) and axes_of(stored)[-1] == "colour":
        # A grey picture, with or without its opacity, has every colour.
        indices["colour"] = indices["colour"] if stored.shape[-1] > 2 else 0
    sizes = dict(zip(axes_of(stored), stored.shape, strict=True))
    taken = {axis: list(range(size)) for axis, size in sizes.items() if axis not in ("y", "x")}
    if files is not None:
        held = [index for index, holder in stored.holders.items() if holder in files]
        taken |= {
            axis: sorted(set(at)) for axis, at in zip(taken, zip(*held, strict=True), strict=False)
        }
    for axis, index in indices.items():
        if axis not in taken:
            hint = suggest(axis, taken) if taken else "Leave the choice out."
            raise InputError(f"{name} has no axis '{axis}', but {describe_axes(stored)}. {hint}")
        if index is not None and index >= sizes[axis]:
            raise InputError(f"{name} has no {axis} {index}. Choose from 0 to {sizes[axis] - 1}.")
        taken[axis] = taken[axis] if index is None else [index]

    notes = list(stored.notes)
    unchosen = [axis for axis, at in taken.items() if len(at) > 1 and axis not in choices]
    if stored.plane_axis in unchosen and not _is_a_picture(stored, is_lone):
        notes.append(stored.plane_note)
        unchosen = []
    is_grey = "colour" in unchosen  # Each read checks that its colours are equal.
    unchosen = [axis for axis in unchosen if axis != "colour"]
    if (
        "channel" in unchosen
        and (lit := _only_channel_with_signal(stored, name, taken)) is not None
    ):
        notes.append(
            f"{{}} has {sizes['channel']} channels. Channel {lit} was read, since the rest holds "
            f"only noise. Choose another like '{with_choices(name, {'channel': int(not lit)})}'."
        )
        taken["channel"] = [lit]
        unchosen.remove("channel")
    _require_one_series(stored, name, unchosen, sizes, is_series_chosen=None in indices.values())
    return replace(_view(stored, name, taken, is_grey), notes=tuple(notes))


def _is_a_picture(stored: Stored, is_lone: bool) -> bool:
    """Whether planes `[colour, y, x]` that may be mislabelled are colours after all.

    They are if the file is one frame among several, or if they are equal, as no planes would be.
    """
    if stored.plane_axis != "colour" or stored.shape[0] not in (3, 4):
        return False
    return not is_lone or all(
        np.array_equal(stored.reader((0, as_slice(rows))), stored.reader((colour, as_slice(rows))))
        for rows in pieces(range(stored.shape[1]), stored.shape[2])
        for colour in (1, 2)
    )


def _refuse_colours_as_columns(stored: Stored, name: str) -> None:
    """Refuse an array that seems to be `[y, x, colour]`: no image is only 3 or 4 pixels wide."""
    shape, is_unnamed = stored.shape, axes_of(stored)[-3:][0].startswith("axis")
    is_narrow = axes_of(stored)[-1] == "x" and shape[-1] in (3, 4)
    # The two axes before it must be long enough for an image's sides.
    if is_unnamed and is_narrow and min(shape[-3:-1]) >= 16:
        raise InputError(
            f"{name} has the shape ({describe_shape(stored.shape)}), so its last axis holds "
            "colours or planes. Save one colour, or the planes first: [plane, y, x]."
        )


def with_choices(name: str, choices: Choices) -> str:
    """The name of an array with some more choices."""
    if not choices:
        return name
    text = ",".join(f"{axis}={'all' if at is None else at}" for axis, at in choices.items())
    return f"{name}{',' if _CHOICES.search(name) else ':'}{text}"


def _require_one_series(
    stored: Stored, name: str, unchosen: list[str], sizes: dict[str, int], is_series_chosen: bool
) -> None:
    """Refuse unchosen axes, but for one that runs over the planes: z, or the last that could."""
    possible = [] if is_series_chosen else [axis for axis in unchosen if axis not in NEVER_PLANES]
    series = "z" if "z" in possible else next(reversed(possible), None)
    if open_axes := [axis for axis in unchosen if axis != series]:
        words = {"time": "time point"}
        found = " and ".join(
            f"{sizes[axis]} entries along {axis}"
            if axis.startswith("axis")
            else count(sizes[axis], words.get(axis, axis))
            for axis in open_axes
        )
        error = SeveralEntries(
            f"{name} has {found}; its shape is ({describe_axes(stored)}). Choose one, counting "
            f"from 0, like '{with_choices(name, dict.fromkeys(open_axes, 0))}'; or take all as "
            f"planes with {open_axes[0]}=all."
        )
        error.axes = open_axes
        raise error


def _view(stored: Stored, name: str, taken: dict[str, list[int]], is_grey: bool) -> Stack:
    """Return the stack whose planes are all combinations of the indices `taken` on each axis.

    With `is_grey`, the first colour is read, and the others must equal it.
    """
    axes = axes_of(stored)
    leading, frame = axes.index("y"), stored.shape[axes.index("y") :][:2]
    colours = taken["colour"][: 3 if len(taken["colour"]) > 2 else 1] if is_grey else []
    series = taken | ({"colour": [0]} if is_grey else {})
    places = list(product(*series.values()))
    missing = {
        plane: stored.missing[place[:leading]]
        for plane, place in enumerate(places)
        if place[:leading] in stored.missing
    }

    def read_at(place: Sequence[int], rows: range) -> np.ndarray:
        values = stored.reader((*place[:leading], as_slice(rows)))
        return values[..., place[leading]] if len(place) > leading else values

    def read_rows(plane: int, rows: range) -> np.ndarray:
        if plane in missing:
            raise InputError(f"{name} lacks plane {plane}: {missing[plane]}. Restore it.")
        place = dict(zip(series, places[plane], strict=True))
        values = read_at(places[plane], rows)
        for colour in colours[1:]:  # A grey image is often saved in three equal colours.
            if (read_at(list((place | {"colour": colour}).values()), rows) != values).any():
                raise _several_colours(stored, name)
        return values

    def read_mask(plane: int, rows: range) -> Any:
        return stored.own_mask and stored.own_mask((*places[plane][:leading], as_slice(rows)))

    shape = len(places), frame[0], frame[1]
    holders = [stored.holders.get(place[:leading]) for place in places]
    return Stack(
        name,
        shape,
        stored.dtype.kind == "c",
        read_rows,
        header=_header_of(stored, series),
        files=tuple(dict.fromkeys(each.name for each in holders if each)) or (name,),
        missing=missing,
        own_mask=Stack(f"the mask in {name}", shape, False, read_mask) if stored.own_mask else None,
    )


def _several_colours(stored: Stored, name: str) -> SeveralEntries:
    """Return the error for a picture whose colours differ."""
    may_be_planes = axes_of(stored)[-1] == "x"
    error = SeveralEntries(
        f"{name} is a colour image. Choose one colour, like '{with_choices(name, {'colour': 1})}' "
        "for green, or save it as grey values."
        + (" If its colours are really planes, take them with colour=all." if may_be_planes else "")
    )
    error.axes = ["colour"]
    return error


def _header_of(stored: Stored, taken: dict[str, list[int]]) -> Header:
    """What the file states, as far as it is credible and holds for the planes that are taken."""
    header = stored.header
    channels = taken.get("channel", [0])
    wavelengths = {stored.wavelengths[n] for n in channels if n < len(stored.wavelengths)}
    if len(wavelengths) == 1:
        header = replace(header, wavelength=wavelengths.pop())
    sizes = dict(zip(axes_of(stored), stored.shape, strict=True))
    running = [axis for axis, at in taken.items() if len(at) > 1]
    is_whole_in_z = len(taken.get("z", [0])) == sizes.get("z", 1)
    if running not in ([], ["z"]) or not is_whole_in_z:
        header = replace(header, z_step=None, z_positions=None)
    if header.centre and any(len(taken[axis]) < sizes[axis] for axis in taken):
        header = replace(header, centre=header.centre[-2:])
    if len(header.orientations) > 1:  # One for each entry of the first axis.
        own = tuple(header.orientations[place[0]] for place in product(*taken.values()))
        header = replace(header, orientations=own)
    return header.credible()


def _only_channel_with_signal(stored: Stored, name: str, taken: dict[str, list[int]]) -> int | None:
    """The one channel that shows anything, if all the others are blank in a sample of planes."""
    lit = []
    for channel in taken["channel"]:
        stack = _view(stored, name, taken | {"channel": [channel]}, is_grey=False)
        if stack.frame[0] * stack.frame[1] > LARGEST_SEARCHED or stack.is_complex or stack.missing:
            return None
        planes = np.unique(np.linspace(0, len(stack) - 1, SEARCHED_PLANES).round().astype(int))
        if any(_has_signal(stack.read(plane, range(stack.frame[0]))) for plane in planes):
            lit.append(channel)
        if len(lit) > 1:
            return None
    return lit[0] if lit else None


def _has_signal(image: np.ndarray) -> bool:
    """Whether neighbouring pixels correlate by five standard errors more than white noise's."""
    deviations = np.nan_to_num(image - np.nanmean(image))
    together = np.vdot(deviations[:, 1:], deviations[:, :-1])
    return bool(together > 5 * np.vdot(deviations, deviations) / np.sqrt(image.size))
