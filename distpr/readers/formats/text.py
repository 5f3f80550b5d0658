"""Tables of numbers as text, with a line for each row of the image.

Tabs, semicolons, commas or spaces part the cells. Titles, comments and the labels of rows and
columns are left out. An empty cell is a pixel that was not measured.
"""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from distpr.errors import InputError, count
from distpr.readers.formats import Stored, require_decodable

Row = tuple[int, list[str]]
"""A line's number in the file, and its cells."""

MISSING = {"", "nan", "na", "n/a", "null"}
_SPREADSHEET_ERROR = r"#(N/A|[A-Z/0]+[!?])"
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(#|%|//)")
_POINTS_IN_THOUSANDS = re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d{1,3})")
_NUMBER = re.compile(r"[-+]?([.,]?\d[\d.,]*([de][-+]?\d+)?|inf(inity)?)", re.IGNORECASE)
_IN_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?|[^,]*")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def open_stored(path: Path, part: str | None) -> Stored:
    require_decodable(path.name, (path.stat().st_size,), 1)
    values, notes = _decode(path)
    return Stored(values.shape, values.dtype, values.__getitem__, notes=notes)


def decode_text(content: bytes, errors: str = "strict") -> str:
    """Text in the encoding that its byte-order mark names, or else in UTF-8."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    return content.decode(encoding or "utf-8-sig", errors)


def _decode(path: Path) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return a file's table `[y, x]`, and notes on how it was read."""
    text = decode_text(path.read_bytes(), "replace")  # A title's code page does not matter.
    if "\0" in text:
        raise InputError(
            f"{path.name} is not a table of numbers as text. If it holds raw pixels, read them "
            "with numpy.fromfile and save them as .npy."
        )
    rows = _table(path.name, _split(text.replace("\N{MINUS SIGN}", "-").replace("\x1a", "")))
    rows, notes = _without_labels(rows)
    values = _numbers(path.name, rows)
    if _is_list_of_points(values):
        raise InputError(
            f"{path.name} is a list of {values.shape[1]} columns, not an image. Save it as a "
            "matrix, with a line for each row of pixels."
        )
    return values, notes


def _split(text: str) -> list[Row]:
    """Split the lines into cells, at the delimiter of the line that has the most digits."""
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(' \t;,"\xa0') and not _COMMENT.match(line)
    ]
    if not lines:
        return []
    longest = max((line for _, line in lines), key=lambda line: sum(map(line.count, "0123456789")))
    delimiter = next((each for each in "\t;|" if each in longest.strip()), None)
    has_spaces_between_numbers = re.search(r'\d"? +"?[-+.\d]', longest)
    if delimiter is None and "," in longest and not has_spaces_between_numbers:
        delimiter = ","
    if delimiter is None:
        return [(number, line.replace('"', "").split()) for number, line in lines]
    return [(number, [cell.strip() for cell in _cells(line, delimiter)]) for number, line in lines]


def _cells(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _holds_pixels(cells: list[str]) -> bool:
    """Whether a line is mostly numbers, which a title or a line of settings is not."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) or cell.lower() == "nan" for cell in cells)
    return numbers >= 2 and 2 * numbers > sum(map(bool, cells))


def _table(file: str, rows: list[Row]) -> list[Row]:
    """The lines from the first to the last that hold pixels, which must be equally long."""
    first = next((n for n, row in enumerate(rows) if _holds_pixels(row[1])), None)
    if first is None:
        raise InputError(
            f"{file} holds no table of numbers. Give a line of numbers for each row of pixels."
        )
    last = next(n for n in reversed(range(len(rows))) if _holds_pixels(rows[n][1]))
    rows = rows[first : last + 1]
    width = len(rows[len(rows) // 2][1])
    for number, cells in rows:
        if len(cells) != width:
            raise InputError(
                f"Line {number} of {file} has {count(len(cells), 'value')}, where others have "
                f"{width}. Complete it, or start it with # if it is no row of the image."
            )
    while not any(cells[-1] for _, cells in rows):
        rows = [(number, cells[:-1]) for number, cells in rows]
    while not any(cells[0] for _, cells in rows):
        rows = [(number, cells[1:]) for number, cells in rows]
    return rows


def _counts_up(cells: list[str]) -> bool:
    """Whether cells read 0, 1, 2, ... or 1, 2, 3, ..., for longer than light does by chance."""
    runs = ([str(first + n) for n in range(len(cells))] for first in (0, 1))
    return len(cells) >= 8 and cells in runs


def _without_labels(rows: list[Row]) -> tuple[list[Row], tuple[str, ...]]:
    """Drop a first row and column that only label the others, and return a note if so.

    Spreadsheets and data frames number their rows and columns, or give their coordinates.
    """
    top, side = rows[0][1], [cells[0] for _, cells in rows]
    has_corner = (
        not _NUMBER.fullmatch(top[0]) and _is_evenly_spaced(top[1:]) and _is_evenly_spaced(side[1:])
    )
    has_top = has_corner or _counts_up(top)
    first_row = 1 if has_top else 0
    has_side = has_corner or _counts_up(side[first_row:])
    first_column = 1 if has_side else 0
    labels = [name for name, has in (("row", has_top), ("column", has_side)) if has]
    notes = [f"Took the first {' and '.join(labels)} of {{}} for labels, not pixels."]
    pixels = [(n, cells[first_column:]) for n, cells in rows[first_row:]]
    return pixels, tuple(notes if labels else ())


def _is_evenly_spaced(cells: list[str]) -> bool:
    """Whether cells are evenly spaced numbers, allowing a fifth of a step for rounding."""
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    return len(steps) > 1 and bool(np.ptp(steps) < 0.2 * abs(steps.mean()))


def _numbers(file: str, rows: list[Row]) -> np.ndarray:
    """Convert the cells to an array `[y, x]`."""
    if any("," in "".join(cells) for _, cells in rows):
        rows = _without_commas(file, rows)
    _refuse_points_in_thousands(file, rows)
    values = np.empty((len(rows), len(rows[0][1])))
    for row, (number, cells) in zip(values, rows, strict=True):
        try:
            row[:] = cells
        except ValueError:
            row[:] = [_number(file, number, cell) for cell in cells]
    return values


def _refuse_points_in_thousands(file: str, rows: list[Row]) -> None:
    """Refuse a table whose points may group thousands.

    They may where 598 stands beside 50.977, and no number has other than three decimals.
    """
    if not all(_POINTS_IN_THOUSANDS.fullmatch(cell) for _, row in rows for cell in row):
        return
    pointed = [(number, cell) for number, row in rows for cell in row if "." in cell]
    if 0 < len(pointed) < len(rows) * len(rows[0][1]):
        raise InputError(
            f"Line {pointed[0][0]} of {file} has {pointed[0][1]}, whose point may be a decimal "
            "mark or may group thousands. Save the table without grouping, or with more decimals."
        )


def _without_commas(file: str, rows: list[Row]) -> list[Row]:
    """Rewrite the numbers without commas.

    A comma within a number is a decimal mark, unless all of them could group thousands.
    """
    cells = [cell for _, row in rows for cell in row]
    if not all(map(_IN_THOUSANDS.fullmatch, cells)):
        marks = str.maketrans({",": ".", ".": None})
        return [(n, [c.translate(marks) if "," in c else c for c in row]) for n, row in rows]
    if any("." in cell for cell in cells):
        return [(n, [cell.replace(",", "") for cell in row]) for n, row in rows]
    number, cell = next((n, cell) for n, row in rows for cell in row if "," in cell)
    raise InputError(
        f"Line {number} of {file} has {cell}, whose comma may be a decimal mark or may group "
        "thousands. Save the table with decimal points, and without grouping."
    )


def _number(file: str, line: int, cell: str) -> float:
    """Convert one cell. A blank, or a spreadsheet's error, becomes NaN."""
    if cell.lower() in MISSING or re.fullmatch(_SPREADSHEET_ERROR, cell):
        return np.nan
    try:
        return float(cell.lower().replace("d", "e"))  # Fortran writes 1.5D+03.
    except ValueError:
        raise InputError(
            f"Line {line} of {file} has '{cell}', which is no number. Write one there, or NaN."
        ) from None


def _is_list_of_points(values: np.ndarray) -> bool:
    """Whether a table is too narrow for an image, as with x, y and a value on each line."""
    return values.shape[1] <= 3 and len(values) > 4 * values.shape[1]
