"""The keys of `[optics]` and `[pupil]` in a wavefront problem."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from distpr.errors import InputError, count
from distpr.optics.units import Defocus, parse_defocus
from distpr.problems.images import ImageKeys
from distpr.problems.keys import ANY_CASE, Array, Count, Keys, PixelSize, Positive, Wavelength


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


class OpticsKeys(Keys):
    section = "optics"

    wavelength: Wavelength | None = None
    pixel: PixelSize | None = None
    numerical_aperture: Positive | None = None
    f_number: Positive | None = None
    refractive_index: Positive = 1.0
    defocus: Annotated[list[Defocus] | DefocusSteps, PlainValidator(_defocus)] | None = None
    diversity: Array | None = None


class PupilKeys(Keys):
    section = "pupil"

    aperture: Annotated[Array | None, BeforeValidator(_circle_is_no_file)] = None
    obscuration: Annotated[float, Field(ge=0, lt=1)] = 0.0
    grid: Count | None = None
    amplitude: Annotated[Literal["known", "free"], ANY_CASE] = "known"
    outside: Annotated[Literal["zero", "free"], ANY_CASE] = "zero"
    basis: Annotated[Literal["pixels"], ANY_CASE] = "pixels"


class WavefrontKeys(PupilKeys, OpticsKeys, ImageKeys):
    @property
    def is_physical(self) -> bool:
        """Whether the sampling follows from the optics. If not, the arrays are the FFT grid."""
        return any(key is not None for key in (self.pixel, self.numerical_aperture, self.f_number))

    @property
    def aperture_sine(self) -> float:
        """The numerical aperture, however it was given."""
        return self.numerical_aperture or 0.5 / (self.f_number or 0.5)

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
