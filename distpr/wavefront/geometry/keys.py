"""The keys of `[source]`, `[optics]` and `[pupil]` in a wavefront problem."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from distpr.errors import InputError, count, suggest
from distpr.optics.units import Defocus, format_length, parse_defocus, parse_length
from distpr.schema.images import ImageKeys
from distpr.schema.keys import (
    ANY_CASE,
    IS_A_LENGTH,
    Array,
    Count,
    Keys,
    NonNegative,
    PixelSides,
    PixelSize,
    Positive,
    Wavelength,
)
from distpr.schema.settings import Settings
from distpr.solvers.recipe import parse_recipe

FITTED_BLOCKS = {
    "flux": ("bleaching", "plane flux"),
    "background": ("background", "plane background"),
    "shift": ("drift", "plane shift"),
    "defocus": ("plane defocus", "defocus trend"),
    "defocus_scale": ("defocus_scale",),
    "pixel": ("pixel",),
    "blur": ("blur",),
    "seeing": ("seeing",),
    "depth": ("depth",),
}
"""The blocks of unknowns that each name in `solver.fit` stands for. Effects add their own."""
MOST_OBLONG = 20
"""A pixel that is this many times as long as it is wide is a slip of the unit."""
WIDEST_BAND = 5
"""A colour this many times from the wavelength is a slip of the unit. No camera spans so much."""


@dataclass(frozen=True)
class DefocusSteps:
    """Evenly spaced planes, however many there are."""

    start: Defocus
    step: Defocus

    def __getitem__(self, plane: int) -> Defocus:
        return Defocus(self.start.amount + plane * self.step.amount, self.step.in_waves)


@dataclass(frozen=True)
class DefocusStep:
    """Evenly spaced planes, where the data is to say which of them is in focus."""

    step: Defocus


StatedDefocus = list[Defocus] | DefocusSteps | DefocusStep


def _defocus(value: Any) -> StatedDefocus:
    """Parse `optics.defocus`: one value, a list, or a table with a step and perhaps a start."""
    if isinstance(value, DefocusSteps | DefocusStep):
        return value
    if not isinstance(value, Mapping):
        many = isinstance(value, Iterable) and not isinstance(value, str)
        return [parse_defocus(each) for each in (value if many else [value])]
    if set(value) == {"step"}:
        return DefocusStep(parse_defocus(value["step"]))
    if set(value) != {"start", "step"}:
        raise ValueError(
            'give a list, or a table like { start = "-1 um", step = "200 nm" }. Leave out start '
            "to have the focus found"
        )
    start, step = parse_defocus(value["start"]), parse_defocus(value["step"])
    if start.in_waves != step.in_waves:
        raise ValueError("give start and step both as lengths or both in waves")
    return DefocusSteps(start, step)


def _circle_is_no_file(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() == "circle" else value


def _basis(value: Any) -> tuple[str, ...]:
    """Parse `pupil.basis`: a list of names, or one text that joins them by commas or plus signs."""
    parts = re.split(r"[,+]", value) if isinstance(value, str) else np.ravel(value).tolist()
    names = tuple("".join(str(part).lower().split()) for part in parts)
    for name in names or ("",):
        if match := re.fullmatch(r"zernike(?::([0-9]+))?", name):
            if not 2 <= int(match[1] or 0) <= 500:
                raise ValueError('give the last mode, from 2 to 500, like "zernike:37"')
        elif name == "auto" and len(names) > 1:
            raise ValueError('"auto" chooses among the others. Give it alone')
        elif name not in ("auto", "pixels", "segments", "modes"):
            choices = "auto", "pixels", "zernike:37", "segments", "modes"
            raise ValueError(f"there is no '{name}'. {suggest(name, choices)}")
    return names


def _band(value: Any) -> list[float]:
    """Parse `optics.band` into wavelengths in metres."""
    many = isinstance(value, Iterable) and not isinstance(value, str)
    lengths = [parse_length(each) for each in (value if many else [value])]
    if not lengths or min(lengths) <= 0:
        raise ValueError('list some wavelengths, like ["500 nm", "550 nm"]')
    return lengths


def _depth(value: Any) -> float:
    """Parse `optics.depth` into metres."""
    if (metres := parse_length(value, "2 um")) < 0:
        raise ValueError(f"{value} lies outside the sample. Give a distance of zero or more")
    return metres


def _places(value: Any) -> str | list[list[float]]:
    """Parse `source.places`: "all", "one", "brightest", or rows and columns in pixels."""
    if isinstance(value, str) and value.strip().lower() in ("all", "one", "brightest"):
        return value.strip().lower()
    with suppress(TypeError, ValueError):
        places = np.array(value, float, ndmin=2)
        if places.shape[1:] == (2,) and np.isfinite(places).all():
            return places.tolist()
    raise ValueError(
        'give "all", "one", "brightest", or rows and columns like [[120, 85], [40, 200]]'
    )


class SourceKeys(Keys):
    """The keys of `[source]`. The diameter is held in metres."""

    section = "source"

    source_kind: Annotated[Literal["point", "scene"], ANY_CASE] = "point"
    source_diameter: PixelSize | None = None
    source_places: Annotated[str | list[list[float]], PlainValidator(_places)] = "all"


class FrameKeys(Keys):
    """The key that a wavefront adds to `[images]`: the height and width to use, in pixels."""

    section = "images"

    crop: Annotated[list[Annotated[int, Field(ge=8)]], Field(min_length=2, max_length=2)] | None = (
        None
    )


class OpticsKeys(Keys):
    """The keys of `[optics]`. Lengths are held in metres, and phases in radians."""

    section = "optics"

    wavelength: Wavelength | None = None
    pixel: PixelSides | None = None
    numerical_aperture: Positive | None = None
    f_number: Positive | None = None
    refractive_index: Positive = 1.0
    defocus: Annotated[StatedDefocus, PlainValidator(_defocus)] | None = None
    diversity: Array | None = None
    diversity_zernike: list[Annotated[list[float], Field(max_length=500)]] | None = None
    band: Annotated[list[float], PlainValidator(_band), IS_A_LENGTH] | None = None
    band_weights: list[NonNegative] | None = None
    blur: PixelSize | None = None
    fill: Annotated[float, Field(ge=0, le=1)] | None = None
    seeing: PixelSize | None = None
    model: Annotated[Literal["scalar", "vector"], ANY_CASE] | None = None
    sample_index: Annotated[float, Field(ge=1, le=5)] | None = None
    depth: Annotated[float, PlainValidator(_depth), IS_A_LENGTH] | None = None


class PupilKeys(Keys):
    """The keys of `[pupil]`."""

    section = "pupil"

    aperture: Annotated[Array | None, BeforeValidator(_circle_is_no_file)] = None
    obscuration: Annotated[float, Field(ge=0, lt=1)] = 0.0
    grid: Count | None = None
    amplitude: Annotated[Literal["known", "free"], ANY_CASE] = "known"
    outside: Annotated[Literal["zero", "free"], ANY_CASE] = "zero"
    basis: Annotated[tuple[str, ...], PlainValidator(_basis)] = ("pixels",)
    segments: Array | None = None
    modes: Array | None = None


class WavefrontKeys(PupilKeys, OpticsKeys, SourceKeys, FrameKeys, ImageKeys):
    """All keys of a wavefront problem, what follows from them, and the checks among them."""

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
        """The height and width of the part of the images that is used."""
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
        """Each colour's share of the light. They sum to 1."""
        weights = np.array(self.band_weights or [1.0] * len(self.rates))
        return weights / weights.sum()

    @property
    def pixel_sides(self) -> tuple[float, float]:
        """A pixel's size along y and x, in metres; zeros if it is not stated."""
        return self.pixel if isinstance(self.pixel, tuple) else (self.pixel or 0, self.pixel or 0)

    @property
    def pixel_size(self) -> float:
        """The metres that a width of one pixel stands for: the pixel's shorter side."""
        return min(self.pixel_sides)

    @property
    def pixel_shape(self) -> tuple[float, float]:
        """A pixel's sides along y and x, over the shorter one."""
        y, x = (side / self.pixel_size if side else 1.0 for side in self.pixel_sides)
        return y, x

    def scaled_pixel(self, factor: float, digits: int = 15) -> str | list[str]:
        """Return `optics.pixel` times a factor, as a problem file has it."""
        y, x = (format_length(factor * side, digits) for side in self.pixel_sides)
        return [y, x] if isinstance(self.pixel, tuple) else x

    def in_pixels(self, length: float | None) -> float:
        """Convert metres in the image to pixels; zero without the length or the pixel's size."""
        return length / self.pixel_size if length and self.pixel else 0.0

    @property
    def blur_pixels(self) -> float:
        """The sum of the stated widths of the blur, the seeing and the source, in pixels."""
        return sum(map(self.in_pixels, (self.blur, self.seeing, self.source_diameter)))

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """A scene's noise is always measured, from what lies beyond the band of its light."""
        return ("gain",) if self.source_kind == "scene" else ()

    @property
    def is_vector(self) -> bool:
        return self.model == "vector" or (self.model is None and self.sample_index is not None)

    @property
    def finds_focus(self) -> bool:
        return isinstance(self.defocus, DefocusStep)

    def defocus_of(self, plane: int, focus_plane: float = 0.0) -> Defocus | None:
        """Return a stored plane's defocus. `focus_plane` counts only if a step alone is stated."""
        if isinstance(self.defocus, DefocusStep):
            step = self.defocus.step
            return Defocus((plane - focus_plane) * step.amount, step.in_waves)
        return None if self.defocus is None else self.defocus[plane]

    @property
    def defocus_is_in_waves(self) -> bool:
        amounts = (self.defocus_of(plane) for plane in range(len(self.images)))
        return all(each is not None and each.in_waves for each in amounts)

    def is_automatic(self, settings: Settings) -> bool:
        """Whether distpr chooses the model too, and not only the method."""
        is_auto = parse_recipe(settings.method)[0].name == "auto"
        return is_auto and self.is_physical and (self.outside == "zero" or self._is_described)

    def basis_for(self, settings: Settings) -> tuple[str, ...]:
        """Return the names of the basis's parts.

        Unless a basis is named, it is `auto` under the method `auto`, and else `pixels`.
        """
        if self.basis != ("auto",) and "basis" in self.model_fields_set:
            return self.basis
        return ("auto",) if self.is_automatic(settings) else ("pixels",)

    @property
    def _is_described(self) -> bool:
        """Whether the keys describe more than point samples of one coherent, pixel-wise field."""
        effects = self.band, self.blur, self.seeing, self.fill, self.source_diameter, self.depth
        is_modal = self.basis not in (("pixels",), ("auto",))
        return any(effects) or is_modal or self.is_vector or self.source_kind == "scene"

    def is_fused(self, settings: Settings) -> bool:
        """Whether this is the bare wavefront, whose stages run fused in one pipeline."""
        return not (self._is_described or settings.fit or self.is_automatic(settings))

    @model_validator(mode="after")
    def _instrument_is_whole(self) -> Self:
        lengths = {
            "optics.blur": self.blur,
            "optics.seeing": self.seeing,
            "source.diameter": self.source_diameter,
        }
        if self.band or any(lengths.values()) or self.is_vector or self.source_kind == "scene":
            self.require_optics()
        if self.depth is not None and self.sample_index is None:
            raise InputError(
                "optics.depth needs the medium that the source lies in. Add optics.sample_index, "
                "such as 1.33 for water."
            )
        for key, length in lengths.items():
            if (width := self.in_pixels(length)) > max(10, *self.images.frame):
                raise InputError(f"{key} is {width:.3g} pixels. Check its unit.")
        if self.band_weights is not None and (
            len(self.band_weights) != len(self.band or ()) or not any(self.band_weights)
        ):
            raise InputError(
                "Give one of optics.band_weights for each of optics.band, not all zero."
            )
        if not all(1 / WIDEST_BAND < rate < WIDEST_BAND for rate in self.rates):
            raise InputError("optics.band lies far from optics.wavelength. Check their units.")
        for name, array in (("segments", self.segments), ("modes", self.modes)):
            if name in self.basis and array is None:
                raise InputError(f'pupil.basis = "{name}" needs their maps. Add pupil.{name}.')
        return self

    @model_validator(mode="after")
    def _optics_are_whole(self) -> Self:
        if self.numerical_aperture is not None and self.f_number is not None:
            raise InputError("Give optics.numerical_aperture or optics.f_number, not both.")
        if self.is_physical or self.aperture is None:
            self.require_optics()
        if self.aperture_sine > self.refractive_index and self.is_physical:
            raise InputError(
                f"The numerical aperture, {self.aperture_sine:g}, exceeds the refractive index, "
                f"{self.refractive_index:g}. Set optics.refractive_index to that of the immersion."
            )
        if (ratio := max(self.pixel_shape)) > MOST_OBLONG:
            raise InputError(f"optics.pixel's sides differ {ratio:.3g}-fold. Check their units.")
        if self.aperture is not None and self.grid is not None:
            raise InputError("pupil.aperture already fixes the grid. Leave pupil.grid out.")
        return self

    def require_optics(self) -> None:
        """Raise `InputError` unless the wavelength, the pixel and the aperture are all stated."""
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
        if self.diversity_zernike is not None and len(self.diversity_zernike) != stored:
            raise InputError(
                f"optics.diversity_zernike has {count(len(self.diversity_zernike), 'list')}, but "
                f"{name} has {count(stored, 'plane')}. Give one for each plane in the file."
            )
        is_diverse = self.defocus or self.diversity is not None or self.diversity_zernike
        if not is_diverse and len(self.used_planes) > 1:
            raise InputError(
                f"{name} has {stored} planes, and nothing says how they differ. "
                "Add optics.defocus or optics.diversity."
            )
        if self.source_kind == "scene" and (self.finds_focus or len(self.used_planes) < 2):
            raise InputError(
                "A scene needs two images or more with a known diversity, or its wavefront cannot "
                'be told from the object. State it, like optics.defocus = ["0 waves", "1 waves"].'
            )
        if self.finds_focus and len(self.used_planes) < 3:
            raise InputError(
                "The focus can be found among three planes or more. With fewer, give each one's "
                'defocus, like optics.defocus = ["-1 um", "1 um"].'
            )
        if self.defocus and not self.defocus_is_in_waves:
            self.require_optics()
        return self
