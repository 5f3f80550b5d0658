"""A result's numbers as tables of text, for the report and for CSV."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from distpr.files.results import Result
from distpr.optics.zernike import mode_name

UNITS = {
    "background": "counts",
    "shift y": "pixels",
    "shift x": "pixels",
    "defocus": "waves",
    "distance": "m",
    "blur": "pixels",
    "fill": "pixels",
    "rejected": "pixels",
}


class Quantity(NamedTuple):
    table: str
    item: str
    name: str
    value: float
    sigma: float | None
    unit: str


def quantities(result: Result) -> Iterator[Quantity]:
    yield from _modes(result)
    arrays = {"planes/error": result.arrays["plane_errors"]} | result.arrays
    for key, values in arrays.items():
        group, _, name = key.partition("/")
        if group not in ("fitted", "planes") or name.endswith("_sigma"):
            continue
        sigmas = arrays.get(f"{key}_sigma")
        for index in np.ndindex(values.shape):
            label = f"{name} {'yx'[index[1]]}" if len(index) == 2 else name
            sigma = None if sigmas is None else float(sigmas[index])
            item = str(index[0]) if index else ""
            yield Quantity(group, item, label, float(values[index]), sigma, UNITS.get(label, ""))


def _modes(result: Result) -> Iterator[Quantity]:
    """In nanometres where the wavelength is known."""
    arrays = result.arrays
    scale, unit = (result.wavelength * 1e9 / (2 * np.pi), "nm") if result.wavelength else (1, "rad")
    for number, value in enumerate(arrays.get("zernike", ())):
        sigma = scale * arrays["zernike_sigma"][number] if "zernike_sigma" in arrays else None
        yield Quantity(
            "zernike", f"Z{number + 1}", mode_name(number + 1), scale * value, sigma, unit
        )
    columns = (arrays.get(f"modes/{each}", ()) for each in ("name", "value", "sigma"))
    for number, (name, value, sigma) in enumerate(zip(*columns, strict=True)):
        yield Quantity("modes", str(number), name.decode(), scale * value, scale * sigma, unit)
