"""Telling whether stored work belongs to a problem, wherever its files now lie."""

import hashlib
from collections.abc import Collection
from typing import Any

from zlib_ng.zlib_ng import crc32  # The values of zlib's, several times as fast.

from distpr.parallel.communicator import Communicator
from distpr.parallel.slabs import Slabs
from distpr.schema.images import ImageKeys
from distpr.schema.keys import Keys
from distpr.schema.stacks import Stack

Fingerprint = dict[str, str]
"""A short text for each key that differs from its default. So keys that a later release adds
leave earlier fingerprints valid."""

OPTIONAL_IN_HEADERS = {"gain", "saturation", "refractive_index", "centre", "mask_bits"}
"""Keys that stay out of a fingerprint where a file's header gave them. A problem is whole without
them, and work that was stored without them must still resume."""


def fingerprint(keys: Keys, comm: Communicator, ignored: Collection[str] = ()) -> Fingerprint:
    """Return a digest of each key that is not at its default or `ignored`. Collective.

    An array counts by its shape and values, and not by its file's name.
    """
    if isinstance(keys, ImageKeys):
        optional = OPTIONAL_IN_HEADERS.union(getattr(keys, "optional_in_headers", ()))
        ignored = {*ignored, *optional.intersection(keys.from_header)}
    return {
        ".".join(place): _digest(getattr(keys, name), comm)
        for name, place in keys.places().items()
        if name not in ignored and getattr(keys, name) != type(keys).model_fields[name].default
    }


def first_difference(ours: Fingerprint, theirs: Fingerprint) -> str | None:
    """Return the first key in which two fingerprints differ, or None if they agree."""
    return next((key for key in ours | theirs if ours.get(key) != theirs.get(key)), None)


def _digest(value: Any, comm: Communicator) -> str:
    text = f"{value.shape} {_checksum(value, comm)}" if isinstance(value, Stack) else repr(value)
    if isinstance(value, Stack) and value.header.colour in ("red", "blue"):  # Not the default.
        text += f" {value.header.colour}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _checksum(stack: Stack, comm: Communicator) -> int:
    """Return a checksum of a stack's values that is the same on any number of ranks.

    It is the sum of each row's CRC times an odd number for the row's place.
    """
    planes, height, width = stack.shape
    total = 0
    with comm.together():
        for plane in sorted(set(range(planes)) - set(stack.missing)):
            for rows, _ in Slabs(comm, height).pieces(width):
                for row, values in zip(rows, stack.read(plane, rows, fresh=False), strict=True):
                    total += crc32(values) * (2 * (plane * height + row) + 1)
    return sum(comm.gather_all(total))
