"""What a file states about its images, besides their values."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from distpr.optics.units import format_length, parse_length

LENGTHS = ("pixel", "pixel_height", "z_step", "z_positions", "wavelength")
"""The fields of a `Header` that are in metres."""
CREDIBLE = {
    "pixel": (5e-12, 9e-3),  # From an electron microscope's image to a scan of microwaves.
    "pixel_height": (5e-12, 9e-3),
    "z_step": (5e-12, 0.9),
    "z_positions": (5e-12, 100.0),
    "wavelength": (5e-13, 0.5),  # From electrons of 2 MeV to radio waves.
    "numerical_aperture": (1e-5, 2.0),
    "f_number": (0.25, 5e4),
    "refractive_index": (0.99, 4.5),  # From X-rays in matter to germanium.
    "gain": (1e-6, 1e4),
    "saturation": (1e-30, 1e30),
}
"""The least and the most that any instrument has. A step counts by its size, and positions by their
span."""
FINEST_PIXEL = 1 / 500
"""In wavelengths. Light holds no detail that anyone would sample so finely."""
PRINTED_DPI = (72, 96, 144, 150, 300, 600)
"""The dots per inch of screens and printers, which programs store when they know no pixel size."""
NOT_USED = "was not used"
"""How the note on a value ends, where that was left out."""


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
        mosaic: the colour filters over the first stored pixels, row by row, like "RG/GB".
        colour: the one among them whose pixels are in use, like "green".
        orientations: how the stored rows and columns lie in the picture, by the numbers of TIFF's
            tag; one for all planes, or one for each, with 0 where it is not stated.
        notes: what a user should know about these values, with `{}` for the array's name.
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
    mosaic: str | None = None
    colour: str | None = None
    orientations: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def shared_by(cls, headers: Sequence["Header"], planes: Sequence[int]) -> "Header":
        """Return the header of several arrays in a row, which have so many `planes` each.

        It has the values that all agree on, each plane's orientation, and everyone's notes.
        """
        values = {each.name: {getattr(one, each.name) for one in headers} for each in fields(cls)}
        shared = {name: next(iter(found)) for name, found in values.items() if len(found) == 1}
        if any(each.orientations for each in headers):
            pairs = zip(headers, planes, strict=True)
            shared["orientations"] = sum((each.orientations_of(n) for each, n in pairs), ())
        shared["notes"] = tuple(dict.fromkeys(note for each in headers for note in each.notes))
        for name in ("pixel", "wavelength", "gain"):
            stated = [each for each in values[name] if each]
            if stated and max(stated) > 1.01 * min(stated):
                least, most = (_as_text(name, each(stated)) for each in (min, max))
                shared["notes"] += (
                    f"The files of {{}} may not belong together: their {name} runs from {least} "
                    f"to {most}, and {NOT_USED}.",
                )
        return cls(**shared)

    def orientations_of(self, planes: int) -> tuple[int, ...]:
        """Return the orientation of each of the array's `planes`, or 0 where none is stated."""
        stated = self.orientations or (0,)
        return stated if len(stated) == planes else stated[:1] * planes

    def noting(self, note: str) -> "Header":
        """Return the header with one more note."""
        return replace(self, notes=(*self.notes, note))

    def credible(self, wavelength: float | None = None) -> "Header":
        """Return the header without the values that make no physical sense, and a note on each.

        The pixel is judged against a `wavelength` in metres, or else against the header's own.
        """
        header = self
        for name, (least, most) in CREDIBLE.items():
            if (value := getattr(header, name)) is None:
                continue
            size = float(np.ptp(value)) if name == "z_positions" else value
            if not least <= (abs(size) if name == "z_step" else size) <= most:
                header = header._without(name, size, "is beyond physical sense")
            elif name == "pixel" and is_printed(size):
                cause = f"is the {0.0254 / size:.0f} dpi of a screen or a printer"
                header = header._without(name, size, cause)
        wavelength = wavelength or header.wavelength
        if header.pixel and wavelength and header.pixel < FINEST_PIXEL * wavelength:
            cause = f"is beyond physical sense at a wavelength of {format_length(wavelength, 4)}"
            header = header._without("pixel", header.pixel, cause)
        return header

    def _without(self, name: str, value: float, cause: str) -> "Header":
        text = _as_text(name, value)
        dropped: dict[str, Any] = {name: None} | ({"pixel_height": None} if name == "pixel" else {})
        label = "span of z positions" if name == "z_positions" else name.replace("_", " ")
        return replace(self, **dropped).noting(
            f"The {label} in the {self.source} of {{}}, {text}, {cause}, and {NOT_USED}."
        )

    @property
    def pixels_per_sample(self) -> int:
        """About how many pixels there are for each that a mosaic leaves in use."""
        return {None: 1, "green": 2}.get(self.colour, 4)

    @property
    def has_square_pixels(self) -> bool:
        """Whether a pixel's sides agree to 1%, which a header's rounding may account for."""
        if self.pixel is None or self.pixel_height is None:
            return True
        return math.isclose(self.pixel, self.pixel_height, rel_tol=0.01)


def _as_text(name: str, value: float) -> str:
    """Return the value of a header's field for a note."""
    return format_length(value, 4) if name in LENGTHS else f"{value:.4g}"


def positive(value: Any) -> float | None:
    """Return a header's value as a positive number of 7 digits, or else None.

    Writers leave 0, -1, NaN, a truth value or text for a blank. Further digits are often only the
    noise of single precision.
    """
    if isinstance(value, bool):
        return None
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


def is_printed(pixel: float | None, dpi: Sequence[int] = PRINTED_DPI) -> bool:
    """Whether a pixel, in metres, is that of so many dots per inch, to a header's rounding."""
    return pixel is not None and any(abs(each * pixel / 0.0254 - 1) < 3e-4 for each in dpi)
