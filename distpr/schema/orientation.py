"""Bringing planes that are stored in different orders of rows and columns into one.

An array's y counts its stored rows, so planes that are all stored alike are never turned. An
orientation is the number that TIFF and EXIF give it, or 0 where a file states none.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from distpr.errors import InputError, count
from distpr.parallel.slabs import as_slice
from distpr.schema.header import Header
from distpr.schema.stacks import Stack

TOP_DOWN, BOTTOM_UP = 1, 4


class Layout(NamedTuple):
    """From a stored array to the picture: reverse its rows, then its columns, then transpose."""

    reverses_rows: bool
    reverses_columns: bool
    transposes: bool
    words: str


LAYOUTS = {
    1: Layout(False, False, False, "top-down"),
    2: Layout(False, True, False, "top-down and from right to left"),
    3: Layout(True, True, False, "bottom-up and from right to left"),
    4: Layout(True, False, False, "bottom-up"),
    5: Layout(False, False, True, "column by column from the top left"),
    6: Layout(True, False, True, "column by column from the top right"),
    7: Layout(True, True, True, "column by column from the bottom right"),
    8: Layout(False, True, True, "column by column from the bottom left"),
}


def orientation_in(tag: object) -> tuple[int, ...]:
    """Return `Header.orientations` for the value of a TIFF's or EXIF's tag, which may be absent."""
    return (int(tag),) if isinstance(tag, int) and tag in LAYOUTS else ()


def _usual(header: Header) -> int:
    """Return the orientation that the header's format has unless it says otherwise."""
    return BOTTOM_UP if header.source.startswith("FITS") else TOP_DOWN


def orientation_of(stack: Stack) -> int:
    """Return how the stack's first plane lies: as its file states, or as is usual in its format."""
    return stack.header.orientations_of(1)[0] or _usual(stack.header)


def in_one_order(stack: Stack) -> Stack:
    """Return the stack with all planes in one orientation, and a note where that is worth one.

    Planes that differ are turned to the order that is usual in their format.
    """
    usual = _usual(stack.header)
    own = [each or usual for each in stack.header.orientations_of(len(stack))]
    if set(own) == {usual}:
        return stack
    if len(set(own)) == 1:
        is_mirrored_in_y = {own[0], usual} == {TOP_DOWN, BOTTOM_UP}
        effect = (
            "is mirrored in y, which changes the sign of Z3, Z5, Z7 and all other sine terms"
            if is_mirrored_in_y
            else "is turned or mirrored likewise"
        )
        note = (
            f"The header of {{}} states the row order {LAYOUTS[own[0]].words}, where "
            f"{LAYOUTS[usual].words} is usual. It was read as stored, with y along the stored "
            f"rows' numbers. Against a copy in the usual order, the answer {effect}."
        )
        return stack if note in stack.header.notes else _noting(stack, note)
    others = " or ".join(LAYOUTS[each].words for each in sorted(set(own) - {usual}))
    return _noting(
        _turned(stack, own, usual),
        f"The planes of {{}} differ in their row order, by their headers: "
        f"{count(len(own) - own.count(usual), 'plane')} stored {others} had to be turned, so that "
        f"all lie {LAYOUTS[usual].words}. images.header = false takes all as stored.",
    )


def lying_like(images: Stack, array: Stack) -> tuple[Stack, list[str]]:
    """Return a map of the detector, such as a flat field, in the images' order; and notes.

    It is turned only if both state their order. A map that was computed from the stored pixels
    seldom states any.
    """
    theirs, own = max(images.header.orientations_of(1)), array.header.orientations_of(len(array))
    if theirs and all(own):
        if set(own) == {theirs}:
            return array, []
        return _turned(array, own, theirs), [
            f"{array.name} has another row order than the images, by their headers, so it was "
            f"turned to lie {LAYOUTS[theirs].words} like them. images.header = false takes it as "
            "stored."
        ]
    if set(own) <= {0, _usual(array.header)} and theirs in (0, _usual(images.header)):
        return array, []
    return array, [
        f"Only one of {array.name} and {images.name} states its row order. They were taken to be "
        "stored alike. If they are not, flip one."
    ]


def _noting(stack: Stack, note: str) -> Stack:
    return replace(stack, header=stack.header.noting(note))


def _turned(stack: Stack, own: Sequence[int], wanted: int) -> Stack:
    """Return the stack whose planes, stored in their `own` orientations, lie as `wanted`."""
    target, (height, width) = LAYOUTS[wanted], stack.frame
    swaps = [LAYOUTS[each].transposes != target.transposes for each in own]
    frames = {(width, height) if swap else (height, width) for swap in swaps}
    if len(frames) > 1:
        raise InputError(
            f"By their headers, some planes of {stack.name} are upright and others lie on their "
            "side. Save them in one orientation, or set images.header = false."
        )
    frame = frames.pop()

    def read_rows(plane: int, rows: range) -> np.ndarray:
        along_y, along_x = LAYOUTS[own[plane]][:2]
        if swaps[plane]:
            along_y, along_x = along_x, along_y
        flips_y, flips_x = along_y != target.reverses_rows, along_x != target.reverses_columns
        if flips_y:
            rows = range(frame[0] - rows.stop, frame[0] - rows.start)
        if swaps[plane]:
            values = stack.read_rows(plane, range(height)).T[as_slice(rows)]
        else:
            values = stack.read_rows(plane, rows)
        return values[:: -1 if flips_y else 1, :: -1 if flips_x else 1]

    return replace(
        stack,
        shape=(len(stack), *frame),
        read_rows=read_rows,
        header=replace(stack.header, orientations=(wanted,), mosaic=None),
        own_mask=stack.own_mask and _turned(stack.own_mask, own, wanted),
    )
