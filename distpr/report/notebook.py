"""What a notebook shows of a `Result` and of a `Study`: the figure and the table, as HTML."""

from dataclasses import replace

from distpr.report import markup
from distpr.report.as_stored import layout_of
from distpr.report.figure import MOST_PIXELS, result_figure
from distpr.report.quantities import quantities
from distpr.report.study import study_facts, table_cells
from distpr.report.study_figure import study_figure
from distpr.report.summary import facts
from distpr.results.result import MAPS, Result, thinned_view
from distpr.results.study import Study
from distpr.schema.orientation import LAYOUTS, TOP_DOWN

SHOWN_MODES = slice(3, 15)
"""Z4 to Z15: without piston and tilt, and few enough to take in at a glance."""


def notebook_html(stored: Result | Study) -> str:
    """Return what a notebook shows of a result or a study."""
    return result_html(stored) if isinstance(stored, Result) else study_html(stored)


def result_html(result: Result) -> str:
    """The verdict, the summary, the figure and the low Zernike modes.

    A result that holds only one rank's rows has no figure.
    """
    parts = [markup.verdict(result), markup.facts(f for f in facts(result) if f[0] != "Fit")]
    if result.rows == range(result.shape[0]):
        view = thinned_view(result.arrays, MOST_PIXELS)
        maps = {name: values[view] for name, values in result.arrays.items() if name in MAPS}
        figure = result_figure(replace(result, arrays=result.arrays | maps))
        parts.append(markup.picture(figure, "The recovered field, and the data beside the model"))
    if modes := [each for each in quantities(result) if each.table == "zernike"]:
        parts.append(markup.modes(modes[SHOWN_MODES]))
    return "\n".join(parts)


def study_html(study: Study) -> str:
    """The table of recipes, the summary and the figure."""
    header, *rows = table_cells(study)
    description = "The error of each trial, and success against iterations"
    layout = LAYOUTS[TOP_DOWN] if study.best is None else layout_of(study.best)
    picture = markup.picture(study_figure(study, layout), description)
    return "\n".join([markup.table(header, rows), markup.facts(study_facts(study)), picture])
