"""One self-contained HTML page for a result or a study. It runs no script and loads nothing."""

from collections.abc import Iterator
from html import escape
from importlib.resources import files
from pathlib import Path

import h5py

from distpr.contest.record import Tried
from distpr.errors import count
from distpr.report import markup
from distpr.report.as_stored import layout_in, plane_numbers
from distpr.report.beam import caustic_figure, has_beam
from distpr.report.field_figure import field_figure
from distpr.report.figure import MOST_PIXELS, overview_figure, plane_figure, zernike_figure
from distpr.report.panels import evenly_chosen
from distpr.report.quantities import ModeStyle, Quantity, candidates, quantities
from distpr.report.sharpness import Sharpness, sharpness
from distpr.report.study import study_facts, table_cells
from distpr.report.study_figure import study_figure
from distpr.report.summary import facts, with_sigma
from distpr.results.names import legible
from distpr.results.result import Result, result_group, result_in, thinned_view
from distpr.results.study import Study, study_in
from distpr.schema.orientation import Layout

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
WIDEST_SHARPNESS = 2048
"""Of a map, in samples. The PSF needs the whole map, so a wider one gets none."""
OPEN_PLANES = 3
"""The planes that the page shows at once. The others are folded away."""
ORDER_NOTES = {
    "noll": "In Noll's order, each of unit RMS.",
    "ansi": "In the order of ANSI and OSA, each of unit RMS.",
    "fringe": "In the Fringe order, each of unit height at the rim. That set ends at Z37.",
}


def page(file: h5py.File, modes: ModeStyle) -> str:
    """The whole page for an open result or study."""
    is_study, title = "trials" in file, escape(legible(Path(file.filename).name))
    parts = list(_study(study_in(file, None), layout_in(file))) if is_study else []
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


def _study(study: Study, layout: Layout) -> Iterator[str]:
    header, *rows = table_cells(study)
    yield markup.table(header, rows)
    yield markup.facts(study_facts(study))
    yield markup.picture(
        study_figure(study, layout), "The error of each trial, and success against iterations"
    )


def _result(result: Result, style: ModeStyle, sharp: Sharpness | None) -> Iterator[str]:
    yield markup.verdict(result)
    found = list(quantities(result, style))
    if modes := [each for each in found if each.table == "zernike"]:
        yield f"<h2>Zernike modes</h2><p>{ORDER_NOTES[style.order]}</p>"
        yield markup.picture(zernike_figure(modes, sharp), "The Zernike coefficients, and the MTF")
        yield markup.modes(modes, "peak" if style.order == "fringe" else "RMS")
    if modes := [each for each in found if each.table == "modes"]:
        yield markup.folded("The fitted modes", markup.modes(modes))
    yield "<h2>The field and its fit</h2>"
    yield markup.picture(
        overview_figure(result), "The recovered field, and the error at each iteration"
    )
    widths = [] if sharp is None else [("PSF", sharp.describe())]
    yield markup.facts([*(each for each in facts(result) if each[0] != "Fit"), *widths])
    if len(result.arrays.get("sources/place", ())) > 1:
        yield "<h2>Across the field</h2>"
        yield markup.picture(field_figure(result), "How some modes change across the field")
    if has_beam(result):
        yield "<h2>The caustic</h2>"
        yield markup.picture(caustic_figure(result), "The beam's radii against the distance")
    yield "<h2>Data, model and residual</h2>"
    yield from _previews(result)
    yield markup.folded("Each plane's numbers", _planes([q for q in found if q.table == "planes"]))
    if tried := candidates(result):
        yield f"<h2>What was tried</h2>{_candidates(tried)}"
    yield markup.folded("Settings", f"<pre>{escape(result.settings)}</pre>")


def _previews(result: Result) -> Iterator[str]:
    """A few planes' pictures, and then the others folded away."""
    numbers = plane_numbers(result)
    pictures = [
        markup.picture(
            plane_figure(result, n), f"Data, model and residual of plane {numbers[used]}"
        )
        for n, used in enumerate(result.arrays["preview/planes"])
    ]
    shown = evenly_chosen(result, OPEN_PLANES)
    yield from (pictures[n] for n in shown)
    if others := [each for n, each in enumerate(pictures) if n not in shown]:
        yield markup.folded(count(len(others), "more plane"), "".join(others))


def _candidates(tried: list[Tried]) -> str:
    """A table of the candidates, with a word on how to read it."""
    rows = [
        [
            each.name,
            each.stage,
            *("" if x != x else f"{x:.4g}" for x in (each.score, each.distance)),
        ]
        for each in tried
    ]
    table = markup.table(["candidate", "stage", "score", "distance from the answer"], rows)
    return f"<p>A lower score is better. Scores compare only within a stage.</p>{table}"


def _planes(found: list[Quantity]) -> str:
    """A table of what was fitted for each plane, with a row for each."""
    names = dict.fromkeys(
        f"{each.name} ({each.unit})" if each.unit else each.name for each in found
    )
    rows: dict[str, list[str]] = {}
    for each in found:
        rows.setdefault(each.item, [each.item]).append(with_sigma(each.value, each.sigma))
    return markup.table(["plane", *(name.replace("_", "-") for name in names)], rows.values())
