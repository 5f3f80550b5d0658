"""A result's numbers as tables of text, for the report and for CSV."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from distpr.contest.record import Tried
from distpr.errors import InputError, suggest
from distpr.optics.zernike import ansi_index, fringe_index, mode_name, rim_height
from distpr.report.as_stored import plane_numbers
from distpr.report.beam import BEAM_UNITS
from distpr.report.matter import MATTER_UNITS, has_matter
from distpr.results.result import Result

ORDERS: dict[str, Callable[[int], int]] = {"noll": int, "ansi": ansi_index, "fringe": fringe_index}
MODE_UNITS = "rad", "waves", "nm"
UNITS = {
    "background": "counts",
    "shift y": "pixels",
    "shift x": "pixels",
    "defocus": "waves",
    "distance": "m",
    "blur": "pixels",
    "fill": "pixels",
    "seeing": "pixels",
    "diameter": "pixels",
    "depth": "m",
    "rejected": "pixels",
}


class Quantity(NamedTuple):
    """One number of a result, with its error bar and unit: a row of the CSV export."""

    table: str
    item: str
    name: str
    value: float
    sigma: float | None
    unit: str


class ModeStyle(NamedTuple):
    """How a table gives its modes. Without a unit: in nanometres where the wavelength is known."""

    order: str = "noll"
    unit: str | None = None

    def checked(self, wavelength: float | None) -> "ModeStyle":
        """The same style with its unit filled in. Refuses one that the result cannot have."""
        unit = self.unit or ("nm" if wavelength else "rad")
        for what, name, choices in (("order", self.order, ORDERS), ("unit", unit, MODE_UNITS)):
            if name not in choices:
                raise InputError(f"There is no {what} '{name}'. {suggest(name, choices)}")
        if unit == "nm" and not wavelength:
            raise InputError("This result has no wavelength. Ask for rad or waves.")
        return self._replace(unit=unit)


def quantities(result: Result, style: ModeStyle | None = None) -> Iterator[Quantity]:
    """All the numbers of a result: its modes, what else was fitted, and what was tried."""
    yield from _modes(result, (style or ModeStyle()).checked(result.wavelength))
    arrays = {"planes/error": result.arrays["plane_errors"]} | result.arrays
    numbers = plane_numbers(result)
    for key, values in arrays.items():
        group, _, name = key.partition("/")
        if group not in ("fitted", "planes") or name.endswith("_sigma"):
            continue
        sigmas = arrays.get(f"{key}_sigma")
        for index in np.ndindex(values.shape):
            label = f"{name} {'yx'[index[1]]}" if len(index) == 2 else name
            sigma = None if sigmas is None else float(sigmas[index])
            item = str(numbers[index[0]]) if index else ""
            unit = unit_of(label) if group == "fitted" else UNITS.get(label, "")
            yield Quantity(group, item, label, float(values[index]), sigma, unit)
    yield from _beam(result)
    for name, unit in MATTER_UNITS.items() if has_matter(result) else ():
        yield Quantity("phase", "", name, float(arrays[name]), None, unit)
    if result.resolution is not None:
        yield Quantity("pattern", "", "resolution", result.resolution, None, "pixels")
    for each in candidates(result):
        for name, value in (("score", each.score), ("distance", each.distance)):
            yield Quantity("candidates", f"{each.stage}: {each.name}", name, value, None, "")


def candidates(result: Result) -> list[Tried]:
    """The rows of a result's `candidates/`, if it has any."""
    columns = (result.arrays.get(f"candidates/{name}", ()) for name in Tried._fields)
    return [
        Tried(name.decode(), float(score), float(distance), stage.decode())
        for name, score, distance, stage in zip(*columns, strict=True)
    ]


def unit_of(label: str) -> str:
    """The unit of a fitted quantity, or "" for a pure number."""
    from distpr.wavefront.chain.declared import effect_unit  # It loads SciPy.

    return UNITS.get(label) or effect_unit(label)


def _beam(result: Result) -> Iterator[Quantity]:
    """A beam's figures along y and x. Its radii go with the other numbers of each plane."""
    numbers = plane_numbers(result)
    for key, values in result.arrays.items():
        group, _, name = key.partition("/")
        for *plane, axis in np.ndindex(values.shape) if group == "beam" else ():
            table, item = ("planes", str(numbers[plane[0]])) if plane else ("beam", "")
            value, unit = float(values[*plane, axis]), BEAM_UNITS.get(name, "m")
            yield Quantity(table, item, f"{name} {'yx'[axis]}", value, None, unit)


def _modes(result: Result, style: ModeStyle) -> Iterator[Quantity]:
    """The Zernike table, the fitted modes, and each source's own table."""
    arrays, unit = result.arrays, style.unit or "rad"
    per_wave = {"rad": 2 * np.pi, "waves": 1.0, "nm": 1e9 * (result.wavelength or 0)}
    scale, sigmas = per_wave[unit] / (2 * np.pi), arrays.get("zernike_sigma")
    index, numbers = ORDERS[style.order], range(1, len(arrays.get("zernike", ())) + 1)
    factors = {
        j: scale * (rim_height(j) if style.order == "fringe" else 1)
        for j in sorted(numbers, key=index)
    }
    for j, factor in factors.items():
        sigma = None if sigmas is None else factor * sigmas[j - 1]
        yield Quantity(
            "zernike", f"Z{index(j)}", mode_name(j), factor * arrays["zernike"][j - 1], sigma, unit
        )
    columns = (arrays.get(f"modes/{each}", ()) for each in ("name", "value", "sigma"))
    for number, (name, value, sigma) in enumerate(zip(*columns, strict=True)):
        yield Quantity("modes", str(number), name.decode(), scale * value, scale * sigma, unit)
    if len(tables := arrays.get("sources/zernike", ())) < 2:
        return
    for number, (place, table) in enumerate(zip(arrays["sources/place"], tables, strict=True)):
        for axis, value in zip(("row", "column"), place, strict=True):
            yield Quantity("sources", str(number), axis, value, None, "pixels")
        for j, factor in factors.items():
            yield Quantity(
                "sources", str(number), f"Z{index(j)}", factor * table[j - 1], None, unit
            )
