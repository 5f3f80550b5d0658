"""The keys of `[images]`."""

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator

from distpr.errors import InputError, count
from distpr.schema.header import NOT_USED, Header
from distpr.schema.keys import ANY_CASE, Array, Keys, NonNegative, NumberOrArray, Positive
from distpr.schema.orientation import in_one_order, lying_like
from distpr.schema.stacks import Stack
from distpr.schema.stated import Stated, describe_value, take_stated

MOST_LISTED_FILES = 12
"""The most file names in a message. Of a longer list, only the two ends are shown."""
DETECTOR_MAPS = ("dark", "background", "flat", "mask", "sigma", "pixel_weights", "spread", "phase")
"""The keys whose arrays have a value for each pixel of the images."""


def _range_as_list(value: Any) -> Any:
    """Expand text like "2..5" to [2, 3, 4, 5], and pass anything else through."""
    match = isinstance(value, str) and re.fullmatch(r"\s*(\d{1,6})\s*\.\.\s*(\d{1,6})\s*", value)
    return list(range(int(match[1]), int(match[2]) + 1)) if match else value


def describe_planes(planes: list[int]) -> str:
    """Return planes' indices as text that `images.planes` takes."""
    is_a_run = len(planes) > 3 and planes == list(range(planes[0], planes[-1] + 1))
    return f'"{planes[0]}..{planes[-1]}"' if is_a_run else str(planes)


def describe_files(stack: Stack) -> str:
    """Return a stack's name, or its files in the order of the planes, for a message."""
    if len(stack.files) < 2:
        return stack.name
    files = list(stack.files)
    if len(files) > MOST_LISTED_FILES:
        files[MOST_LISTED_FILES - 4 : -3] = ["..."]
    return f"{count(len(stack.files), 'file')}, in this order: {', '.join(files)}"


def _on_scale_of_keys(images: Stack, given: dict[str, Any]) -> Stack:
    """Return the images on the scale that the `given` keys assume.

    A header's offset is undone if the keys refer to the stored counts, and the whole header is
    dropped under `header = false`. Complex amplitudes become their moduli.
    """
    offset = images.header.offset or 0
    levels = [given.get(name) for name in ("dark", "background", "saturation")]
    # No level of signed counts is as high as the offset that they were stored with.
    counts_as_stored = offset < 0 and any(
        isinstance(level, int | float) and level >= -offset for level in levels
    )
    is_ignored = given.get("header") is False
    if offset and (counts_as_stored or is_ignored):
        images = replace(images.mapped(lambda values: values - offset), notes=())
    if is_ignored:
        return replace(images, header=Header(), own_mask=None)
    if images.is_complex and images.header.quantity == "amplitude":
        return images.mapped(np.abs)
    return images


def _maps_by_their_headers(keys: dict[str, Any]) -> tuple[dict[str, Stack], list[str]]:
    """Return the detector's maps in the images' row order, and notes."""
    maps, notes = {}, []
    for name in DETECTOR_MAPS:
        if isinstance(array := keys.get(name), Stack) and keys.get("header") is not False:
            maps[name], own = lying_like(keys["images"], array)
            notes += own
    return maps, notes


class ImageKeys(Keys):
    """The images and their calibration. The manual's page on the problem file has each key."""

    section = "images"

    images: Array
    planes: Annotated[list[int] | None, BeforeValidator(_range_as_list)] = None
    quantity: Annotated[Literal["intensity", "amplitude"], ANY_CASE] = "intensity"
    dark: NumberOrArray | None = None
    background: NumberOrArray | None = None
    flat: Array | None = None
    mask: Array | None = None
    mask_marks: Annotated[Literal["bad", "good"], ANY_CASE] | None = None
    mask_bits: Annotated[int, Field(ge=1, lt=1 << 53)] | None = None
    markers: list[float] | None = None
    pixel_weights: Array | None = None
    saturation: Positive | None = None
    binning: Annotated[int, Field(ge=1, le=16)] = 1
    gain: Positive | None = None
    read_noise: NonNegative | None = None
    sigma: NumberOrArray | None = None
    header: Annotated[bool, Field(strict=True)] = True

    _stated: Stated = PrivateAttr(default_factory=lambda: Stated({}, []))

    def __init__(self, **keys: Any) -> None:
        """Validate the keys, taking those that are left out from the images' header."""
        if not isinstance(keys.get("images"), Stack):
            super().__init__(**keys)
            return
        keys["images"] = images = in_one_order(_on_scale_of_keys(keys["images"], keys))
        maps, map_notes = _maps_by_their_headers(keys)
        keys |= maps
        given = {name: value for name, value in keys.items() if value is not None}
        given["planes"] = _range_as_list(given.get("planes"))
        stated = take_stated(images, given, type(self).model_fields)
        stated.notes.extend(map_notes)
        mask = given.get("mask")
        if isinstance(mask, Stack) and mask.header.mask_bits and "mask_bits" not in given:
            stated.keys["mask_bits"] = mask.header.mask_bits
        try:
            super().__init__(**keys | stated.keys)
        except InputError as error:
            if blamed := [name for name in stated.keys if name in str(error)]:
                raise InputError(f"{error} ({images.name} gave {', '.join(blamed)}.)") from None
            dropped = [note for note in stated.notes if note.endswith(f"{NOT_USED}.")]
            if dropped and "optics." in str(error):
                raise InputError(" ".join([str(error), *dropped])) from None
            raise
        self._stated = stated

    @property
    def from_header(self) -> dict[str, Any]:
        """The keys that a file gave, and their values as a problem file would have them."""
        return self._stated.keys

    @model_validator(mode="after")
    def _arrays_fit_the_images(self) -> Self:
        stored = len(self.images)
        maps = self.dark, self.background, self.flat, self.mask, self.sigma, self.pixel_weights
        for array in maps:
            if isinstance(array, Stack):
                array.require_shape(self.images.frame, {1, stored}, "the images")
        are_all_stored = all(-stored <= plane < stored for plane in self.planes or [])
        if not self.used_planes or not are_all_stored:
            raise InputError(
                f"images.planes is {self.planes}, but {self.images.name} has "
                f"{count(stored, 'plane')}. List some of the indices 0 to {stored - 1}."
            )
        if isinstance(self.sigma, float) and self.sigma <= 0:
            raise InputError("images.sigma must be greater than zero. Leave it out for no noise.")
        if self.sigma is not None and self.read_noise is not None:
            raise InputError("images.sigma and images.read_noise say the same thing. Keep one.")
        return self

    @model_validator(mode="after")
    def _planes_are_there(self) -> Self:
        missing, stored = self.images.missing, len(self.images)
        wanted = range(stored) if self.planes is None else self.planes
        if causes := [missing[plane % stored] for plane in wanted if plane % stored in missing]:
            present = [plane for plane in range(stored) if plane not in missing]
            others = f"images.planes = {describe_planes(present)}"
            raise InputError(
                f"{self.images.name} lacks {len(missing)} of its {count(stored, 'plane')}: "
                f"{'; '.join(list(dict.fromkeys(causes))[:5])}. Restore what is missing"
                + (f", or use the others with {others}." if present else ".")
            )
        if self.mask is None and (self.mask_marks or self.mask_bits):
            raise InputError("images.mask_marks and mask_bits describe images.mask. Add that.")
        return self

    @property
    def idle_keys(self) -> Collection[str]:
        """The keys that have no effect on this problem, whatever their value."""
        return ()

    def describe_input(self, estimates: Mapping[str, Any] | None = None) -> str:
        """What was read, and which keys the file gave, for the summary.

        A key is not listed if it has no effect, or if the model's `estimates` have replaced it.
        """
        replaced = [name for name, at in (estimates or {}).items() if at is not getattr(self, name)]
        stored, used = len(self.images), len(self.used_planes)
        share = f"{used} of " if used != stored else ""
        text = f"{share}{count(stored, 'plane')} from {describe_files(self.images)}"
        taken = [
            f"{name} {describe_value(value)}"
            for name, value in self.from_header.items()
            if name not in ("mask_bits", *self.idle_keys, *replaced)
        ]
        if taken:
            text += f". From the {self.images.header.source}: {', '.join(taken)}"
            text += ". Any other value came from the keys"
        return text

    def input_notes(self) -> list[str]:
        """What a user should know about the files."""
        notes = [note.replace("{}", self.images.name) for note in self.images.notes]
        if self.mask is not None and "mask_bits" in self.from_header:
            notes.append(
                f"Only the bits {self.from_header['mask_bits']:#x} of {self.mask.name} mean a bad "
                "pixel, by its format. images.mask_bits chooses others."
            )
        if {"defocus", "distance"} & set(self.from_header):
            notes.append(
                "The planes' spacing came from the file, which cannot say whether its z runs with "
                "the light or against it. The other sign would give the conjugate twin."
            )
        return notes + self._stated.notes

    @property
    def states_noise(self) -> bool:
        """Whether the keys describe the noise.

        A header's gain alone does not: it leaves the noise of a dark pixel open.
        """
        has_gain = self.gain is not None and "gain" not in self.from_header
        return has_gain or self.read_noise is not None or self.sigma is not None

    @property
    def used_planes(self) -> list[int]:
        """The non-negative indices of the stored planes that are in use, in the order given."""
        stored = len(self.images)
        return [plane % stored for plane in (range(stored) if self.planes is None else self.planes)]
