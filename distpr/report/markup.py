"""The pieces of HTML that the report's page and a notebook share. All text is escaped here."""

import base64
import io
from collections.abc import Iterable, Sequence
from html import escape

import distpr.report.environment  # noqa: F401

# isort: split
from matplotlib.figure import Figure

from distpr.report.quantities import Quantity
from distpr.report.summary import with_sigma
from distpr.results.result import Result


def text(words: str) -> str:
    """Plain text as HTML, with a true sign for plus or minus."""
    return escape(str(words)).replace(" +- ", " ± ")


def verdict(result: Result) -> str:
    """The grade and the advice, as a paragraph that the style sheet colours."""
    grade = escape(result.verdict)
    return f'<p class="verdict {grade}"><b>The fit is {grade}.</b> {escape(result.advice)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table that scrolls sideways on a narrow screen."""
    head = "".join(f"<th>{text(each)}</th>" for each in header)
    body = "".join(f"<tr>{''.join(f'<td>{text(each)}</td>' for each in row)}</tr>" for row in rows)
    return f'<div class="wide"><table><tr>{head}</tr>{body}</table></div>'


def modes(coefficients: list[Quantity], measure: str = "RMS") -> str:
    """Modes with their error bars, in two tables side by side."""
    rows = [[each.item, each.name, with_sigma(each.value, each.sigma)] for each in coefficients]
    header, length = ["", "mode", f"{measure} ({coefficients[0].unit})"], -(-len(rows) // 2)
    tables = (table(header, rows[n : n + length]) for n in range(0, len(rows), length))
    return f'<div class="columns">{"".join(tables)}</div>'


def facts(pairs: Iterable[tuple[str, str]]) -> str:
    """Labels and their texts, as a definition list."""
    return f"<dl>{''.join(f'<dt>{text(a)}</dt><dd>{text(b)}</dd>' for a, b in pairs)}</dl>"


def folded(title: str, content: str) -> str:
    """HTML that shows only its title, until that is clicked."""
    return f"<details><summary>{text(title)}</summary>{content}</details>"


def picture(figure: Figure, description: str) -> str:
    """A figure as a PNG within the page, so that the page needs no other file."""
    figure.savefig(stream := io.BytesIO(), format="png", dpi=100)
    source = f"data:image/png;base64,{base64.b64encode(stream.getvalue()).decode()}"
    return f'<div class="wide"><img alt="{escape(description)}" src="{source}"></div>'
