"""The keys of `[images]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from distpr.errors import InputError, count
from distpr.schema.keys import ANY_CASE, Array, Keys, NonNegative, NumberOrArray, Positive
from distpr.schema.stacks import Stack


class ImageKeys(Keys):
    section = "images"

    images: Array
    planes: list[int] | None = None
    quantity: Annotated[Literal["intensity", "amplitude"], ANY_CASE] = "intensity"
    dark: NumberOrArray | None = None
    background: NumberOrArray | None = None
    flat: Array | None = None
    mask: Array | None = None
    pixel_weights: Array | None = None
    saturation: Positive | None = None
    binning: Annotated[int, Field(ge=1, le=16)] = 1
    gain: Positive | None = None
    read_noise: NonNegative | None = None
    sigma: NumberOrArray | None = None

    @model_validator(mode="after")
    def _arrays_fit_the_images(self) -> Self:
        stored = len(self.images)
        maps = self.dark, self.background, self.flat, self.mask, self.sigma, self.pixel_weights
        for array in maps:
            if isinstance(array, Stack):
                array.require_shape(self.images.frame, {1, stored}, "the images")
        if not self.used_planes or not all(
            -stored <= plane < stored for plane in self.planes or []
        ):
            raise InputError(
                f"images.planes is {self.planes}, but {self.images.name} has "
                f"{count(stored, 'plane')}. List some of the indices 0 to {stored - 1}."
            )
        if isinstance(self.sigma, float) and self.sigma <= 0:
            raise InputError("images.sigma must be greater than zero. Leave it out for no noise.")
        if self.sigma is not None and self.read_noise is not None:
            raise InputError("images.sigma and images.read_noise say the same thing. Keep one.")
        return self

    def describe_input(self) -> str:
        """What was read, for the summary."""
        return f"{count(len(self.images), 'plane')} from {self.images.name}"

    def input_notes(self) -> list[str]:
        """What a user should know about the files."""
        return [note.replace("{}", self.images.name) for note in self.images.notes]

    @property
    def states_noise(self) -> bool:
        return any(key is not None for key in (self.gain, self.read_noise, self.sigma))

    @property
    def used_planes(self) -> list[int]:
        stored = len(self.images)
        return [plane % stored for plane in (range(stored) if self.planes is None else self.planes)]
