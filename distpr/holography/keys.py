"""The keys of a holography problem."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    field_validator,
    model_validator,
)

from distpr.errors import InputError, count, suggest
from distpr.optics.propagation import FreeSpace
from distpr.optics.units import format_length, parse_length
from distpr.schema.images import ImageKeys
from distpr.schema.keys import ANY_CASE, IS_A_LENGTH, Array, Keys, PixelSize, Positive, Wavelength
from distpr.schema.stacks import Stack

PENALTIES = ("sparsity", "total-variation")
MATERIALS = ("no-gain", "pure-phase", "pure-absorption")
MOST_BLUR = 10
"""In pixels. Images that are blurred more are better binned."""


def _is_many(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def lengths(value: Any) -> list[float]:
    """Return a list in metres, from one length or several."""
    return [parse_length(each, "10 mm") for each in (value if _is_many(value) else [value])]


def _distances(value: Any) -> list[float] | dict[str, Any]:
    """Parse `optics.distance` into metres: a list, or a table for a series or a search."""
    if not isinstance(value, Mapping):
        return lengths(value)
    if set(value) not in ({"start", "step"}, {"search"}, {"search", "step"}, {"search", "offsets"}):
        raise ValueError(
            'give a list, or a table like { start = "10 mm", step = "5 mm" } or '
            '{ search = ["5 um", "40 um"] }, to which several planes add step or offsets'
        )
    table: dict[str, Any] = {
        name: lengths(each) if name in ("search", "offsets") else parse_length(each, "10 mm")
        for name, each in value.items()
    }
    if "search" in table:
        table["search"].sort()
        if len(table["search"]) != 2 or table["search"][0] == table["search"][1]:
            raise ValueError('search needs the two ends of a range, like ["5 um", "40 um"]')
    return table


def _priors(value: Any) -> list[str]:
    """Parse `object.prior`, a list or a text with commas, into names that go together."""
    given = value if _is_many(value) else str(value).split(",")
    names = list(dict.fromkeys(str(each).strip().lower() for each in given)) or ["none"]
    known = ("auto", "none", *PENALTIES, *MATERIALS)
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"there is no '{unknown[0]}'. {suggest(unknown[0], known)}")
    if len(names) > 1 and {"auto", "none"} & set(names):
        raise ValueError("auto and none stand alone. Give one of them, or a list of priors")
    if len(set(names) & set(MATERIALS)) > 1:
        raise ValueError(f"give at most one of {', '.join(MATERIALS)}")
    return names


def _auto_is_none(value: Any) -> Any:
    return None if isinstance(value, str) and value.lower() == "auto" else value


def _delta_beta(value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    try:
        ratio = np.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        ratio = np.nan
    if not 1e-2 <= ratio <= 1e6:
        raise ValueError('give a number from 0.01 to 1e6, such as 1000 for soft tissue, or "auto"')
    return ratio


def _brightness(value: Any) -> str | list[float]:
    if isinstance(value, str) and value.lower() in ("auto", "equal"):
        return value.lower()
    if np.ndim(value) != 1 or not all(np.isreal(each) and 0 < each < np.inf for each in value):
        raise ValueError('give "auto", "equal", or a positive number for each plane')
    return [float(each) for each in value]


class MediumKeys(Keys):
    """The keys of `[optics]` that describe the light and its propagation. Lengths are in metres."""

    section = "optics"

    wavelength: Wavelength
    pixel: PixelSize
    refractive_index: Positive = 1.0
    numerical_aperture: Positive | None = None
    propagation: Annotated[Literal["angular-spectrum", "fresnel"], ANY_CASE] = "angular-spectrum"
    padding: Annotated[float, Field(ge=1, le=16)] = 1.0

    def free_space(self, binning: int = 1) -> FreeSpace:
        """Return the medium, with `binning` samples of the wave across each pixel."""
        index, fresnel = self.refractive_index, self.propagation == "fresnel"
        lens = min(self.numerical_aperture or index, index)
        return FreeSpace(self.wavelength, self.pixel / binning, index, fresnel, lens)

    def period(self, samples: int) -> int:
        """Return the padded grid's length, for a frame that is so many samples long."""
        from scipy.fft import next_fast_len

        return samples if self.padding == 1 else next_fast_len(round(samples * self.padding))


class PlaneKeys(Keys):
    """The keys of `[optics]` that place the planes: distances in metres, shifts in pixels."""

    section = "optics"

    distance: Annotated[list[float] | dict[str, Any], PlainValidator(_distances), IS_A_LENGTH]
    shift: list[tuple[float, float]] | None = None
    blur: PixelSize | None = None
    source_distance: Annotated[list[float], PlainValidator(lengths), IS_A_LENGTH] | None = None


class ObjectKeys(Keys):
    """The keys of `[object]`: what is known of it beforehand."""

    section = "object"

    prior: Annotated[list[str], PlainValidator(_priors)] | None = None
    strength: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    support: Annotated[Array | None, BeforeValidator(_auto_is_none)] = None
    delta_beta: Annotated[float | str, PlainValidator(_delta_beta)] | None = None


class BrightnessKeys(Keys):
    """The key of `[images]` that says how bright the beam is in each plane."""

    section = "images"

    brightness: Annotated[str | list[float], PlainValidator(_brightness)] = "auto"


class HolographyKeys(ObjectKeys, PlaneKeys, MediumKeys, BrightnessKeys, ImageKeys):
    """All the keys of a holography problem, checked against each other."""

    @property
    def search(self) -> tuple[float, float] | None:
        """The range in metres in which the focus is sought, or None. Offsets are added to it."""
        is_sought = isinstance(self.distance, dict) and "search" in self.distance
        return tuple(self.distance["search"]) if is_sought else None  # type: ignore[call-overload]

    @property
    def distances(self) -> np.ndarray:
        """Every stored plane's distance in metres. A focus that is sought counts as mid-range."""
        if isinstance(self.distance, list):
            return np.array(self.distance)
        start = self.distance["start"] if self.search is None else np.mean(self.search)
        steps = self.distance.get("step", 0.0) * np.arange(len(self.images))
        return start + np.array(self.distance.get("offsets", steps))

    @property
    def distinct_distances(self) -> int:
        """The number of different distances among the planes in use."""
        return len(set(self.distances[self.used_planes]))

    @property
    def shape(self) -> tuple[int, int]:
        """The frame's shape `[y, x]`, in samples of the wave."""
        return self.images.frame[0] * self.binning, self.images.frame[1] * self.binning

    @property
    def leaves_padding_open(self) -> bool:
        """Whether the data is to decide the padding."""
        return self.distinct_distances == 1 and "padding" not in self.model_fields_set

    @field_validator("flat", "dark")
    @classmethod
    def _average_frames(cls, frames: Any, info: ValidationInfo) -> Any:
        """Average several flat or dark frames, unless there is just one for each plane."""
        images = info.data.get("images")
        if not isinstance(frames, Stack) or images is None or len(frames) in (1, len(images)):
            return frames

        def read_rows(plane: int, rows: range) -> np.ndarray:
            return np.mean([frames.read(each, rows) for each in range(len(frames))], axis=0)

        return replace(frames, shape=(1, *frames.frame), read_rows=read_rows)

    @model_validator(mode="after")
    def _planes_are_told_apart(self) -> Self:
        stored, name = len(self.images), self.images.name
        table = self.distance if isinstance(self.distance, dict) else {}
        sources = self.source_distance or []
        lists = {
            "optics.distance": table.get("offsets", self.distance),
            "optics.shift": self.shift,
            "optics.source_distance": sources if len(sources) > 1 else None,
            "images.brightness": self.brightness,
        }
        for key, values in lists.items():
            if isinstance(values, list) and len(values) != stored:
                raise InputError(
                    f"{key} has {count(len(values), 'value')}, but {name} has "
                    f"{count(stored, 'plane')}. Give one for each plane in the file, used or not."
                )
        if set(table) == {"search"} and len(self.used_planes) > 1:
            raise InputError(
                f"{name} has {count(stored, 'plane')}, and the search needs to know how far apart "
                'they lie. Add step = "5 um" or a list of offsets to optics.distance, or choose '
                "one with images.planes."
            )
        if self.distinct_distances == 1:
            self._require_one_side()
        return self

    def _range_of(self, plane: int) -> tuple[float, float]:
        """Return the least and the greatest distance that a stored plane may have, in metres."""
        least, most = self.search or (0.0, 0.0)
        offset = float(self.distances[plane]) - (least + most) / 2
        return least + offset, most + offset

    def _require_one_side(self) -> None:
        """Require that a lone distance is out of focus, and on a known side of it."""
        least, most = self._range_of(self.used_planes[0])
        if self.search is None and least == 0:
            raise InputError(
                "All the planes in use lie at one distance, in focus, and any phase fits them. "
                "Give an image that is out of focus, with its distance from the object."
            )
        if least < 0 < most:
            raise InputError(
                "One hologram looks the same from either side of the focus. Keep "
                "optics.distance.search to positive distances, or to negative ones."
            )

    @model_validator(mode="after")
    def _source_lies_behind_the_object(self) -> Self:
        if self.source_distance is None:
            return self
        sources = np.broadcast_to(self.source_distance, len(self.images))
        ranges = [(*self._range_of(plane), sources[plane]) for plane in self.used_planes]
        if not all(0 <= least <= most < source for least, most, source in ranges):
            raise InputError(
                "The object must lie between the source and the camera. optics.source_distance "
                "runs from the source to the camera, so give distances from 0 up to less than it."
            )
        if self.search is not None and self.distinct_distances > 1:
            raise InputError(
                "Under a point source the focus is found from one hologram. Choose one with "
                "images.planes, and then give the distances of all."
            )
        return self

    @model_validator(mode="after")
    def _support_fits(self) -> Self:
        if self.support is not None:
            self.support.require_shape(self.shape, {1}, "the wave")
        return self

    @model_validator(mode="after")
    def _one_material_stands_alone(self) -> Self:
        if self.delta_beta is None:
            return self
        if self.prior not in (None, ["auto"], ["none"]):
            raise InputError(
                "object.delta_beta has a prior of its own, on the phase's spectrum. Leave out "
                "object.prior, and use object.strength to smooth more or less."
            )
        if self.search is not None:
            raise InputError(
                "With object.delta_beta the focus is not searched for, since another distance "
                "passes for another strength of the phase. Give optics.distance as measured."
            )
        if self.binning > 1:
            raise InputError(
                "With object.delta_beta the phase has one sample for each pixel. Leave out "
                "images.binning."
            )
        return self

    @model_validator(mode="after")
    def _blur_fits(self) -> Self:
        if self.blur is not None and self.blur > MOST_BLUR * self.pixel:
            raise InputError(
                f"optics.blur is {self.blur / self.pixel:.1f} pixels, and at most {MOST_BLUR} can "
                "be undone. Give a Gaussian's sigma on the scale of optics.pixel, or bin the "
                "images."
            )
        return self

    @model_validator(mode="after")
    def _bins_fit(self) -> Self:
        # No sample need be finer than a quarter of the wavelength in the medium.
        most = max(1, int(4 * self.refractive_index * self.pixel / self.wavelength))
        if self.binning > most:
            raise InputError(
                f"images.binning = {self.binning} does not fit pixels of "
                f"{format_length(self.pixel, 3)}: light holds no detail as fine as their parts. "
                f"Use {most} or less."
            )
        return self
