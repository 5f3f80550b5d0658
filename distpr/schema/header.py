"""What a file states about its images, besides their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from distpr.optics.units import parse_length


@dataclass(frozen=True)
class Header:
    """The calibration that a file states. Lengths are in metres, and None means not stated.

    Attributes:
        source: where in the file it stands, such as "OME metadata".
        pixel: a pixel's size along x.
        pixel_height: its size along y.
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
        """Return a header with only the values that all the given ones agree on."""
        values = {each.name: {getattr(one, each.name) for one in headers} for each in fields(cls)}
        return cls(**{name: found.pop() for name, found in values.items() if len(found) == 1})

    @property
    def has_square_pixels(self) -> bool:
        """Whether a pixel's sides agree to 1%, which a header's rounding may account for."""
        if self.pixel is None or self.pixel_height is None:
            return True
        return math.isclose(self.pixel, self.pixel_height, rel_tol=0.01)


def positive(value: Any) -> float | None:
    """Return a header's value as a positive number of 7 digits, or else None.

    Writers leave 0, -1, NaN or text for a blank. Further digits are often only the noise of single
    precision.
    """
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return float(f"{number:.7g}") if 0 < number < math.inf else None


def length(value: Any, unit: Any) -> float | None:
    """Return a header's value in metres, or None unless it is a positive length."""
    try:
        return parse_length(f"{positive(value)} {unit}")
    except ValueError:
        return None
