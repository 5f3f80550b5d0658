"""The keys of `[optics]` and `[pupil]` in a wavefront problem."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from distpr.errors import InputError, count, suggest
from distpr.optics.units import Defocus, parse_defocus, parse_length
from distpr.schema.images import ImageKeys
from distpr.schema.keys import (
    ANY_CASE,
    IS_A_LENGTH,
    Array,
    Count,
    Keys,
    NonNegative,
    PixelSize,
    Positive,
    Wavelength,
)
from distpr.schema.settings import Settings
from distpr.solvers.recipe import parse_recipe


@dataclass(frozen=True)
class DefocusSteps:
    """Evenly spaced planes, however many there are."""

    start: Defocus
    step: Defocus

    def __getitem__(self, plane: int) -> Defocus:
        return Defocus(self.start.amount + plane * self.step.amount, self.step.in_waves)


def _defocus(value: Any) -> list[Defocus] | DefocusSteps:
    if isinstance(value, DefocusSteps):
        return value
    if not isinstance(value, Mapping):
        many = isinstance(value, Iterable) and not isinstance(value, str)
        return [parse_defocus(each) for each in (value if many else [value])]
    if set(value) != {"start", "step"}:
        raise ValueError('give a list, or a table like { start = "-1 um", step = "200 nm" }')
    start, step = parse_defocus(value["start"]), parse_defocus(value["step"])
    if start.in_waves != step.in_waves:
        raise ValueError("give start and step both as lengths or both in waves")
    return DefocusSteps(start, step)


def _circle_is_no_file(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() == "circle" else value


def _basis(value: Any) -> tuple[str, ...]:
    parts = re.split(r"[,+]", value) if isinstance(value, str) else np.ravel(value).tolist()
    names = tuple("".join(str(part).lower().split()) for part in parts)
    for name in names or ("",):
        if match := re.fullmatch(r"zernike(?::([0-9]+))?", name):
            if not 2 <= int(match[1] or 0) <= 500:
                raise ValueError('give the last mode, from 2 to 500, like "zernike:37"')
        elif name not in ("pixels", "segments", "modes"):
            choices = "pixels", "zernike:37", "segments", "modes"
            raise ValueError(f"there is no '{name}'. {suggest(name, choices)}")
    return names


def _band(value: Any) -> list[float]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    lengths = [parse_length(each) for each in (value if many else [value])]
    if not lengths or min(lengths) <= 0:
        raise ValueError('list some wavelengths, like ["500 nm", "550 nm"]')
    return lengths


class FrameKeys(Keys):
    section = "images"

    crop: Annotated[list[Annotated[int, Field(ge=8)]], Field(min_length=2, max_length=2)] | None = (
        None
    )


class OpticsKeys(Keys):
    section = "optics"

    wavelength: Wavelength | None = None
    pixel: PixelSize | None = None
    numerical_aperture: Positive | None = None
    f_number: Positive | None = None
    refractive_index: Positive = 1.0
    defocus: Annotated[list[Defocus] | DefocusSteps, PlainValidator(_defocus)] | None = None
    diversity: Array | None = None
    band: Annotated[list[float], PlainValidator(_band), IS_A_LENGTH] | None = None
    band_weights: list[NonNegative] | None = None
    blur: PixelSize | None = None
    fill: Annotated[float, Field(ge=0, le=1)] | None = None


class PupilKeys(Keys):
    section = "pupil"

    aperture: Annotated[Array | None, BeforeValidator(_circle_is_no_file)] = None
    obscuration: Annotated[float, Field(ge=0, lt=1)] = 0.0
    grid: Count | None = None
    amplitude: Annotated[Literal["known", "free"], ANY_CASE] = "known"
    outside: Annotated[Literal["zero", "free"], ANY_CASE] = "zero"
    basis: Annotated[tuple[str, ...], PlainValidator(_basis)] = ("pixels",)
    segments: Array | None = None
    modes: Array | None = None


class WavefrontKeys(PupilKeys, OpticsKeys, FrameKeys, ImageKeys):
    @property
    def is_physical(self) -> bool:
        """Whether the sampling follows from the optics. If not, the arrays are the FFT grid."""
        return any(key is not None for key in (self.pixel, self.numerical_aperture, self.f_number))

    @property
    def aperture_sine(self) -> float:
        """The numerical aperture, however it was given."""
        return self.numerical_aperture or 0.5 / (self.f_number or 0.5)

    @property
    def frame(self) -> tuple[int, int]:
        """Of the part of the images that is used."""
        return (self.crop[0], self.crop[1]) if self.crop else self.images.frame

    @property
    def rates(self) -> list[float]:
        """The reference wavelength over each of the band's."""
        return (
            [self.wavelength / each for each in self.band]
            if self.band and self.wavelength
            else [1.0]
        )

    @property
    def weights_of_band(self) -> np.ndarray:
        weights = np.array(self.band_weights or [1.0] * len(self.rates))
        return weights / weights.sum()

    @property
    def blur_pixels(self) -> float:
        return self.blur / self.pixel if self.blur and self.pixel else 0.0

    def is_instrument(self, settings: Settings) -> bool:
        """Whether the images are more than samples of one coherent, pixel-wise field."""
        described = self.band or self.blur or self.fill or self.basis != ("pixels",)
        return bool(described or self._asked_for(settings))

    def _asked_for(self, settings: Settings) -> set[str]:
        is_automatic = parse_recipe(settings.method)[0].name == "auto"
        if settings.fit is None and self.is_physical and is_automatic and self.outside == "zero":
            return {"flux", "background", "shift"}
        return set(settings.fit or ())

    def fitted(self, settings: Settings) -> set[str]:
        """A fitted blur could not be told from the pixels' fill, which is then taken to be 1."""
        fitted = self._asked_for(settings)
        finds_fill = self.is_physical and self.fill is None and "blur" not in fitted
        return fitted | {"fill"} if finds_fill else fitted

    @model_validator(mode="after")
    def _instrument_is_whole(self) -> Self:
        if self.band or self.blur:
            self._require_optics()
        if self.band_weights is not None and (
            len(self.band_weights) != len(self.band or ()) or not any(self.band_weights)
        ):
            raise InputError(
                "Give one of optics.band_weights for each of optics.band, not all zero."
            )
        if not all(0.2 < rate < 5 for rate in self.rates):
            raise InputError("optics.band lies far from optics.wavelength. Check their units.")
        if self.blur_pixels > 10:
            raise InputError(f"optics.blur is {self.blur_pixels:.3g} pixels. Check its unit.")
        for name, array in (("segments", self.segments), ("modes", self.modes)):
            if name in self.basis and array is None:
                raise InputError(f'pupil.basis = "{name}" needs their maps. Add pupil.{name}.')
        return self

    @model_validator(mode="after")
    def _optics_are_whole(self) -> Self:
        if self.numerical_aperture is not None and self.f_number is not None:
            raise InputError("Give optics.numerical_aperture or optics.f_number, not both.")
        if self.is_physical or self.aperture is None:
            self._require_optics()
        if self.aperture_sine > self.refractive_index and self.is_physical:
            raise InputError(
                f"The numerical aperture, {self.aperture_sine:g}, exceeds the refractive index, "
                f"{self.refractive_index:g}. Set optics.refractive_index to that of the immersion."
            )
        if self.aperture is not None and self.grid is not None:
            raise InputError("pupil.aperture already fixes the grid. Leave pupil.grid out.")
        return self

    def _require_optics(self) -> None:
        given = {
            "optics.wavelength": self.wavelength,
            "optics.pixel": self.pixel,
            "optics.numerical_aperture (or f_number)": self.numerical_aperture or self.f_number,
        }
        if missing := [key for key, value in given.items() if value is None]:
            bare = "" if self.is_physical else " Or give pupil.aperture on the images' own grid."
            raise InputError(f"The pupil's size is unknown. Add {' and '.join(missing)}.{bare}")

    @model_validator(mode="after")
    def _planes_are_told_apart(self) -> Self:
        stored, name = len(self.images), self.images.name
        if isinstance(self.defocus, list) and len(self.defocus) != stored:
            raise InputError(
                f"optics.defocus has {count(len(self.defocus), 'value')}, but {name} has "
                f"{count(stored, 'plane')}. Give one for each plane in the file, used or not."
            )
        if self.defocus is None and self.diversity is None and len(self.used_planes) > 1:
            raise InputError(
                f"{name} has {stored} planes, and nothing says how they differ. "
                "Add optics.defocus or optics.diversity."
            )
        if self.defocus and not all(self.defocus[plane].in_waves for plane in range(stored)):
            self._require_optics()
        return self
