"""Lengths, amounts of defocus and durations, read from text such as "520 nm" or "-4 waves"."""

import re
from dataclasses import dataclass

METRES = {
    "pm": 1e-12,
    "angstrom": 1e-10,
    "å": 1e-10,
    "nm": 1e-9,
    "nanometer": 1e-9,
    "nanometre": 1e-9,
    "um": 1e-6,
    "μm": 1e-6,
    "micron": 1e-6,
    "micrometer": 1e-6,
    "micrometre": 1e-6,
    "mm": 1e-3,
    "millimeter": 1e-3,
    "millimetre": 1e-3,
    "cm": 1e-2,
    "m": 1.0,
    "meter": 1.0,
    "metre": 1.0,
}

ELECTRON_VOLTS = {"ev": 1.0, "kev": 1e3}
PLANCK = 1.239841984e-6
"""A photon's wavelength in metres, times its energy in electron volts."""
LONGEST_X_RAYS = 1e-8
"""A wavelength in metres."""

SECONDS = {"": 1, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([^\W\d]*)")


@dataclass(frozen=True)
class Defocus:
    """Either a length along the axis, in metres, or a number of waves at the rim."""

    amount: float
    in_waves: bool

    def __str__(self) -> str:
        return f"{self.amount:.15g} waves" if self.in_waves else format_length(self.amount)


def _split(value: object, example: str) -> tuple[float, str]:
    """Return the number and singular unit of text, or of what prints as text, like a Quantity."""
    text = str(value).strip().casefold().replace("\N{MINUS SIGN}", "-")
    match = _QUANTITY.fullmatch(text)
    if match is None:
        hint = ", with a decimal point" if "," in text else ""
        raise ValueError(
            f"cannot read '{value}'. Write a number and a unit{hint}, like \"{example}\""
        )
    if abs(float(match[1])) > 1e30:
        raise ValueError(f"{value} is out of range. Check its exponent")
    if not match[2]:
        raise ValueError(f'{value} has no unit. Write it with one, like "{example}"')
    return float(match[1]), match[2].removesuffix("s") if len(match[2]) > 3 else match[2]


def parse_length(value: object, example: str = "520 nm") -> float:
    """Return a length in metres, from text with a unit. An error message shows the `example`."""
    number, unit = _split(value, example)
    if unit not in METRES:
        raise ValueError(f"the unit of '{value}' is no length. Use nm, um, mm, cm or m")
    return float(f"{number * METRES[unit]:.15g}")  # So that "520 nm" equals "0.52 um".


def parse_wavelength(value: object) -> float:
    """Return a wavelength in metres, from a length or from a photon's energy such as "20 keV"."""
    number, unit = _split(value, '520 nm" or "20 keV')
    if unit in ELECTRON_VOLTS:
        return float(f"{PLANCK / (number * ELECTRON_VOLTS[unit]):.15g}") if number else 0.0
    if unit not in METRES:
        raise ValueError(f"the unit of '{value}' is no length or energy. Use nm, um, m, eV or keV")
    return parse_length(value)


def parse_defocus(value: object) -> Defocus:
    """Return a defocus, from text such as "300 nm" or "2 waves"."""
    if isinstance(value, Defocus):
        return value
    number, unit = _split(value, '300 nm" or "2 waves')
    if unit == "wave":
        return Defocus(number, in_waves=True)
    return Defocus(parse_length(value), in_waves=False)


def format_length(metres: float, digits: int = 15) -> str:
    """Return a length as text, in the largest of m, mm and um that it reaches, or else in nm."""
    unit = next((unit for unit in ("m", "mm", "um") if abs(metres) >= METRES[unit]), "nm")
    rounded = float(f"{metres / METRES[unit]:.{digits}g}")
    return f"{rounded:.15g} {unit}"  # In one step, 617 would become 6.2e+02.


def format_wavelength(metres: float) -> str:
    """Return a wavelength as text, to four digits. That of X-rays follows their energy."""
    length = format_length(metres, 4)
    return length if metres > LONGEST_X_RAYS else f"{PLANCK / metres / 1e3:.4g} keV ({length})"


def parse_duration(value: object) -> float:
    """Return seconds, from a number of them, `30min`, `2h`, `HH:MM:SS` or `D-HH:MM:SS`."""
    text = str(value).strip().casefold()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        return float(((24 * days + hours) * 60 + minutes) * 60 + seconds)
    match = _QUANTITY.fullmatch(text)
    if match is None or match[2] not in SECONDS:
        raise ValueError(f"cannot read '{value}'. Write it like 90s, 30min, 2h or 02:30:00")
    return float(match[1]) * SECONDS[match[2]]
