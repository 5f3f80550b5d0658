"""What a file states about its images, besides their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from distpr.optics.units import parse_length


@dataclass(frozen=True)
class Header:
    """Lengths are in metres, and None stands for what the file does not state.

    Attributes:
        source: where in the file it stands, such as "OME metadata".
        pixel, pixel_height: a pixel's size along x and along y.
        z_step: from one plane to the next; negative where the stage ran downward.
        z_positions: of each plane, where they are not evenly spaced.
        gain: photons for each count.
        quantity: "intensity" or "amplitude"; or what else the values are, in words.
        centre: the index of a pattern's zero frequency along each axis.
        mask_bits: of a mask, the bits that mean a bad pixel.
        offset: what was added to the stored numbers to give the values.
    """

    source: str = "header"
    pixel: float | None = None
    pixel_height: float | None = None
    z_step: float | None = None
    z_positions: tuple[float, ...] | None = None
    wavelength: float | None = None
    numerical_aperture: float | None = None
    f_number: float | None = None
    refractive_index: float | None = None
    gain: float | None = None
    saturation: float | None = None
    quantity: str | None = None
    centre: tuple[int, ...] | None = None
    mask_bits: int | None = None
    offset: float | None = None

    @classmethod
    def shared_by(cls, headers: Sequence["Header"]) -> "Header":
        """What all of several files agree on."""
        values = {each.name: {getattr(one, each.name) for one in headers} for each in fields(cls)}
        return cls(**{name: found.pop() for name, found in values.items() if len(found) == 1})

    @property
    def has_square_pixels(self) -> bool:
        """To within 1%, below which a header's rounding may be the only difference."""
        if self.pixel is None or self.pixel_height is None:
            return True
        return math.isclose(self.pixel, self.pixel_height, rel_tol=0.01)


def positive(value: Any) -> float | None:
    """A header's number, unless it is one of the blanks that writers leave: 0, -1, NaN or text."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return float(f"{number:.7g}") if 0 < number < math.inf else None


def length(value: Any, unit: Any) -> float | None:
    """A header's positive length in metres, if its unit is one of length."""
    try:
        return parse_length(f"{positive(value)} {unit}")
    except ValueError:
        return None
