"""The keys of a holography problem."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from distpr.errors import InputError, count
from distpr.optics.propagation import FreeSpace
from distpr.optics.units import format_length, parse_length
from distpr.schema.images import ImageKeys
from distpr.schema.keys import ANY_CASE, IS_A_LENGTH, Keys, PixelSize, Positive, Wavelength


def _distances(value: Any) -> list[float] | dict[str, float]:
    if not isinstance(value, Mapping):
        many = isinstance(value, Iterable) and not isinstance(value, str)
        return [parse_length(each, "10 mm") for each in (value if many else [value])]
    if set(value) != {"start", "step"}:
        raise ValueError('give a list, or a table like { start = "10 mm", step = "5 mm" }')
    return {name: parse_length(each, "10 mm") for name, each in value.items()}


def _brightness(value: Any) -> str | list[float]:
    if isinstance(value, str) and value.lower() in ("auto", "equal"):
        return value.lower()
    if np.ndim(value) != 1 or not all(np.isreal(each) and 0 < each < np.inf for each in value):
        raise ValueError('give "auto", "equal", or a positive number for each plane')
    return [float(each) for each in value]


class MediumKeys(Keys):
    section = "optics"

    wavelength: Wavelength
    pixel: PixelSize
    refractive_index: Positive = 1.0
    numerical_aperture: Positive | None = None
    propagation: Annotated[Literal["angular-spectrum", "fresnel"], ANY_CASE] = "angular-spectrum"
    padding: Annotated[float, Field(ge=1, le=16)] = 1.0

    def free_space(self, binning: int = 1) -> FreeSpace:
        index, fresnel = self.refractive_index, self.propagation == "fresnel"
        lens = min(self.numerical_aperture or index, index)
        return FreeSpace(self.wavelength, self.pixel / binning, index, fresnel, lens)

    def period(self, samples: int) -> int:
        from scipy.fft import next_fast_len

        return samples if self.padding == 1 else next_fast_len(round(samples * self.padding))


class PlaneKeys(Keys):
    section = "optics"

    distance: Annotated[list[float] | dict[str, float], PlainValidator(_distances), IS_A_LENGTH]
    shift: list[tuple[float, float]] | None = None


class BrightnessKeys(Keys):
    section = "images"

    brightness: Annotated[str | list[float], PlainValidator(_brightness)] = "auto"


class HolographyKeys(PlaneKeys, MediumKeys, BrightnessKeys, ImageKeys):
    @property
    def distances(self) -> np.ndarray:
        """Of every stored plane."""
        if isinstance(self.distance, list):
            return np.array(self.distance)
        return self.distance["start"] + self.distance["step"] * np.arange(len(self.images))

    @model_validator(mode="after")
    def _planes_are_told_apart(self) -> Self:
        stored, name = len(self.images), self.images.name
        lists = {
            "optics.distance": self.distance,
            "optics.shift": self.shift,
            "images.brightness": self.brightness,
        }
        for key, values in lists.items():
            if isinstance(values, list) and len(values) != stored:
                raise InputError(
                    f"{key} has {count(len(values), 'value')}, but {name} has "
                    f"{count(stored, 'plane')}. Give one for each plane in the file, used or not."
                )
        if len(set(self.distances[self.used_planes])) < 2:
            raise InputError(
                "All the planes in use lie at one distance, and any phase fits them. Give images "
                "at two distances or more."
            )
        return self

    @model_validator(mode="after")
    def _bins_fit(self) -> Self:
        most = max(1, int(4 * self.refractive_index * self.pixel / self.wavelength))
        if self.binning > most:
            raise InputError(
                f"images.binning = {self.binning} does not fit pixels of "
                f"{format_length(self.pixel, 3)}: light holds no detail as fine as their parts. "
                f"Use {most} or less."
            )
        return self
