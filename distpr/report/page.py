"""One self-contained HTML page for a result or a study. It runs no script and loads nothing."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

import h5py

from distpr.report import markup
from distpr.report.field_figure import field_figure
from distpr.report.figure import MOST_PIXELS, overview_figure, plane_figure, zernike_figure
from distpr.report.quantities import ModeStyle, Quantity, quantities
from distpr.report.sharpness import Sharpness, sharpness
from distpr.report.study import study_facts, table_cells
from distpr.report.study_figure import study_figure
from distpr.report.summary import facts, with_sigma
from distpr.results.names import legible
from distpr.results.result import Result, result_group, result_in, thinned_view
from distpr.results.study import Study, study_in

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
WIDEST_SHARPNESS = 2048
"""Of a map, in samples. The PSF needs the whole map, so a wider one gets none."""
ORDER_NOTES = {
    "noll": "In Noll's order, each of unit RMS.",
    "ansi": "In the order of ANSI and OSA, each of unit RMS.",
    "fringe": "In the Fringe order, each of unit height at the rim. That set ends at Z37.",
}


def page(file: h5py.File, modes: ModeStyle) -> str:
    """The whole page for an open result or study."""
    is_study, title = "trials" in file, escape(legible(Path(file.filename).name))
    parts = list(_study(study_in(file, None))) if is_study else []
    if not is_study or "best" in file:
        group = result_group(file)
        result = result_in(group, thinned_view(group, MOST_PIXELS))
        is_small = result.kind == "wavefront" and max(group["field"].shape) <= WIDEST_SHARPNESS
        sharp = sharpness(result_in(group)) if is_small else None
        parts += ["<h2>The best trial</h2>"] * is_study + list(_result(result, modes, sharp))
    version = markup.text(file.attrs["distpr_version"])
    style = files("distpr.report").joinpath("page.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">',
            f"<title>{title} - distpr</title><style>{style}</style><main><h1>{title}</h1>",
            *parts,
            f"<footer>Made by distpr {version}</footer></main></html>",
        ]
    )


def _study(study: Study) -> Iterator[str]:
    header, *rows = table_cells(study)
    yield markup.table(header, rows)
    yield markup.facts(study_facts(study))
    yield markup.picture(
        study_figure(study), "The error of each trial, and success against iterations"
    )


def _result(result: Result, style: ModeStyle, sharp: Sharpness | None) -> Iterator[str]:
    yield markup.verdict(result)
    widths = [] if sharp is None else [("PSF", sharp.describe())]
    yield markup.facts([*(each for each in facts(result) if each[0] != "Fit"), *widths])
    yield markup.picture(
        overview_figure(result), "The recovered field, and the error at each iteration"
    )
    found = list(quantities(result, style))
    yield "<h2>Data, model and residual</h2>"
    for number, plane in enumerate(result.arrays["preview/planes"]):
        yield markup.picture(
            plane_figure(result, number), f"Data, model and residual of plane {plane}"
        )
    yield _planes([each for each in found if each.table == "planes"])
    if result.zernike is not None:
        yield f"<h2>Zernike modes</h2><p>{ORDER_NOTES[style.order]}</p>"
        modes = [each for each in found if each.table == "zernike"]
        yield markup.picture(zernike_figure(modes, sharp), "The Zernike coefficients, and the MTF")
        yield markup.modes(modes, "peak" if style.order == "fringe" else "RMS")
    if len(result.arrays.get("sources/place", ())) > 1:
        yield "<h2>Across the field</h2>"
        yield markup.picture(field_figure(result), "How some modes change across the field")
    if modes := [each for each in found if each.table == "modes"]:
        yield f"<h2>The fitted modes</h2>{markup.modes(modes)}"
    yield f"<h2>Settings</h2><pre>{escape(result.settings)}</pre>"


def _planes(found: list[Quantity]) -> str:
    """A table of what was fitted for each plane, with a row for each."""
    names = dict.fromkeys(
        f"{each.name} ({each.unit})" if each.unit else each.name for each in found
    )
    rows: dict[str, list[str]] = {}
    for each in found:
        rows.setdefault(each.item, [each.item]).append(with_sigma(each.value, each.sigma))
    return markup.table(["plane", *(name.replace("_", "-") for name in names)], rows.values())
