"""The keys of a diffraction problem."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from distpr.errors import InputError, count, describe_shape, suggest
from distpr.misfits import MISFITS
from distpr.schema.images import ImageKeys
from distpr.schema.keys import ANY_CASE, Array, Keys, NumberOrArray, PixelSize, Wavelength, one_of
from distpr.schema.settings import Settings

DIRECTIONS = {
    sign + name: tuple(float(f"{sign}{int(name == axis)}") for axis in "xyz")
    for name in "xyz"
    for sign in ("", "-")
}
"""Unit vectors `(x, y, z)`, by names such as `-y`."""
Direction = Annotated[str, one_of(DIRECTIONS)]
UNEVEN_PLANES = (
    "The frames of a 3-D pattern must be evenly spaced, and those in images.planes are not. To "
    "leave out a bad frame, keep it there and mark it in images.mask, with a plane for each frame."
)


@dataclass(frozen=True)
class ShrinkwrapRule:
    """The settings of shrinkwrap, which redraws the support after each `every` iterations.

    The object's modulus is blurred, and the support becomes what exceeds `threshold` times the
    peak. The blur's standard deviation, in pixels, falls from `sigma` to `final_sigma`.
    """

    threshold: float = 0.15
    sigma: float = 3.0
    final_sigma: float = 1.0
    every: int = 10

    def __post_init__(self) -> None:
        numbers = all(isinstance(each, int | float) for each in vars(self).values())
        if not (numbers and 0 < self.threshold < 1 and min(self.sigma, self.final_sigma) >= 0):
            raise ValueError("give a threshold between 0 and 1, and sigmas of 0 or more")
        if not isinstance(self.every, int) or self.every < 1:
            raise ValueError("`every` counts iterations. Give 1 or more")


def _shrinkwrap(value: Any) -> ShrinkwrapRule | bool:
    if isinstance(value, Mapping):
        names = [each.name for each in fields(ShrinkwrapRule)]
        if unknown := [name for name in value if name not in names]:
            raise ValueError(f"there is no '{unknown[0]}'. {suggest(unknown[0], names)}")
        return ShrinkwrapRule(**value)
    if not isinstance(value, bool):
        raise ValueError("give true, false, or a table like { threshold = 0.15, every = 20 }")
    return value


def _auto_is_no_file(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() == "auto" else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, int) else value


class PatternKeys(Keys):
    """The keys of `[images]` that only a diffraction pattern has."""

    section = "images"

    crop: list[Annotated[int, Field(ge=2)]] | None = None
    centre: list[Annotated[int, Field(ge=0)]] | None = None
    modulus: Annotated[Literal["equal", "at-most", "free"], ANY_CASE] = "equal"
    spread: NumberOrArray | None = None
    phase: Array | None = None
    bin: Annotated[list[Annotated[int, Field(ge=1)]], BeforeValidator(_as_list)] | None = None
    coherence: Annotated[Literal["auto", "full", "partial"], ANY_CASE] = "auto"


class GeometryKeys(Keys):
    """The keys of `[optics]`, which give the object its scale.

    Lengths are in metres, and angles in degrees. `bragg` describes the laboratory's frame.
    """

    section = "optics"

    wavelength: Wavelength | None = None
    pixel: PixelSize | None = None
    distance: PixelSize | None = None
    delta: float | None = None
    gamma: float | None = None
    rocking_step: float | None = None
    rocking_axis: Direction = "y"
    detector_axes: list[Direction] = Field(default=["-y", "-x"], min_length=2, max_length=2)


class ObjectKeys(Keys):
    """The keys of `[object]`: what is known of it beforehand."""

    section = "object"

    support: Annotated[Array | None, BeforeValidator(_auto_is_no_file)] = None
    constraint: Annotated[Literal["complex", "real", "nonnegative"], ANY_CASE] = "complex"
    shrinkwrap: Annotated[ShrinkwrapRule | bool, PlainValidator(_shrinkwrap)] | None = None


class DiffractionKeys(GeometryKeys, ObjectKeys, PatternKeys, ImageKeys):
    """All the keys of a diffraction problem, checked against each other."""

    optional_in_headers: ClassVar[frozenset[str]] = frozenset({"wavelength", "pixel", "distance"})
    """They only scale the answer, so stored work is the same whether or not a file gave them."""

    @property
    def stored_shape(self) -> tuple[int, ...]:
        """The pattern's shape before any crop or binning, `[y, x]` or `[z, y, x]`."""
        planes = len(self.used_planes)
        return self.images.frame if planes == 1 else (planes, *self.images.frame)

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's shape: that of the pattern after any crop and binning."""
        pairs = zip(self.crop or self.stored_shape, self.bins, strict=True)
        return tuple(n // factor for n, factor in pairs)

    @property
    def bins(self) -> tuple[int, ...]:
        """The binning along each axis. A single number is for the rows and the columns."""
        factors = self.bin or [1]
        if len(factors) != 1:
            return tuple(factors)
        return (1, factors[0], factors[0])[-len(self.stored_shape) :]

    @property
    def frame_step(self) -> int:
        """The stored frames from one plane in use to the next. Negative if they are reversed."""
        planes = self.used_planes
        return planes[1] - planes[0] if len(planes) > 1 else 1

    @property
    def has_even_planes(self) -> bool:
        """Whether the planes in use are evenly spaced among the stored ones."""
        steps = {after - before for before, after in pairwise(self.used_planes)}
        return self.frame_step != 0 and steps <= {self.frame_step}

    def input_notes(self) -> list[str]:
        return super().input_notes() + ([] if self.has_even_planes else [UNEVEN_PLANES])

    @property
    def has_plain_modulus(self) -> bool:
        """Whether the Fourier constraint is just the measured modulus, with no band or phase."""
        return self.modulus == "equal" and not (self.spread or self.phase)

    @property
    def idle_keys(self) -> tuple[str, ...]:
        """The lengths give the object a scale only all together, and in 3-D only with angles."""
        has_scale = self.wavelength and self.pixel and self.distance
        is_whole = has_scale and (len(self.shape) == 2 or self.rocking_step)
        return () if is_whole else ("wavelength", "pixel")

    @property
    def is_real(self) -> bool:
        return self.constraint != "complex"

    @property
    def shrinkwrap_rule(self) -> ShrinkwrapRule | None:
        """The rule in force, or None for a fixed support, as a given one is by default."""
        wanted = self.support is None if self.shrinkwrap is None else self.shrinkwrap
        return ShrinkwrapRule() if wanted is True else wanted or None

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        stored = self.stored_shape
        for name, values in (("crop", self.crop), ("centre", self.centre), ("bin", self.bins)):
            if values is not None and len(values) != len(stored):
                raise InputError(
                    f"images.{name} has {count(len(values), 'number')}, but the pattern is "
                    f"{describe_shape(stored)}. Give one for each axis."
                )
        if self.centre and any(c >= n for c, n in zip(self.centre, stored, strict=True)):
            raise InputError(
                f"images.centre lies outside the pattern, which is {describe_shape(stored)}. Give "
                "the indices of its zero frequency, or leave it out to have them found."
            )
        if self.bin and min(self.shape) < 2:
            raise InputError(f"images.bin leaves {describe_shape(self.shape)} pixels. Lower it.")
        for array in (self.spread, self.phase):
            if array is not None and not isinstance(array, float):
                array.require_shape(self.images.frame, {len(self.images)}, "the pattern")
        if self.support is not None:
            require_grid_shape(self.support.name, self.support.shape, self.shape)
        return self

    @model_validator(mode="after")
    def _sets_make_sense(self) -> Self:
        if self.binning > 1:
            raise InputError(
                "A diffraction pattern takes no images.binning. To add up the pixels of a finely "
                "sampled one, give images.bin."
            )
        if self.bin and (self.spread or self.phase):
            raise InputError("images.bin cannot bin a spread or a phase. Bin the arrays yourself.")
        if self.coherence == "partial" and not self.has_plain_modulus:
            raise InputError(
                "Partial coherence blurs a measured modulus, and this problem has another set in "
                "its place. Leave images.coherence out."
            )
        if isinstance(self.spread, float) and self.spread < 0:
            raise InputError("images.spread is the half-width of a band. Give 0 or more.")
        return self

    @model_validator(mode="after")
    def _geometry_is_whole(self) -> Self:
        """Require the whole geometry once an angle is given.

        Without angles nothing is asked for: a file may state some of the lengths by itself.
        """
        if all(each is None for each in (self.delta, self.gamma, self.rocking_step)):
            return self
        is_scan = len(self.stored_shape) == 3
        needed = ["wavelength", "pixel", "distance"]
        if is_scan:
            needed.append("rocking_step")
        if missing := [name for name in needed if not getattr(self, name)]:
            raise InputError(
                f"optics.{missing[0]} is missing or zero. The object's scale needs all of "
                f"{', '.join(needed)}."
            )
        if is_scan and not (self.delta or self.gamma):
            raise InputError("Give the detector's angles in degrees: optics.delta, optics.gamma.")
        if not self.has_even_planes:
            raise InputError(UNEVEN_PLANES)
        if sorted(each[-1] for each in self.detector_axes) != ["x", "y"]:
            raise InputError(
                "optics.detector_axes says which way the rows and the columns count. Give one of "
                'y and x for each, like ["-y", "-x"].'
            )
        return self


def require_grid_shape(name: str, stored: tuple[int, ...], grid: tuple[int, ...]) -> None:
    """Raise an `InputError` unless an array stored as `[plane, y, x]` has the grid's shape."""
    shape = stored[1:] if stored[0] == 1 else stored
    if shape != grid:
        raise InputError(
            f"{name} is {describe_shape(shape)}, but must be {describe_shape(grid)} to match the "
            "pattern, after any crop and binning."
        )


def search_may_blur(keys: DiffractionKeys, settings: Settings) -> bool:
    """Whether the search of `auto` may allow for partial coherence.

    Unless that is stated, it may only where the rest of the recipe can keep to a blur.
    """
    is_plain_auto = settings.method == "auto" and MISFITS[settings.misfit].stiffness is None
    if "auto" in settings.method and not is_plain_auto:
        return keys.coherence == "partial"
    return keys.coherence != "full"
