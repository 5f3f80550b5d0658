"""Writing a table as CSV."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """An empty cell is a figure that does not exist. No text can pass for a spreadsheet formula."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
        return "" if value is None or value != value else value

    with path.open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([header, *(map(cell, row) for row in rows)])
