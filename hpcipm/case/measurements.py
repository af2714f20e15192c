"""Reads a column of numbers from a CSV file, as spreadsheets in any country save it."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hpcipm.errors import InputError, suggestion
from hpcipm.text import decode, read_bytes

_SEPARATORS = ",;\t| "
_END = "\n" * 20  # no cell has so many lines, unless its quote is left open
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg|mittelwert|moyenne|median|std\.?( ?dev\.?)?"
    r"|stdev|standard deviation|variance|min(imum)?|max(imum)?|count",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    """The keys of `[random.NAME]` that say where its measurements are."""

    file: str
    column: str
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal = "{self.decimal}" is no decimal mark. Give "." or ",".')


class Measurements(NamedTuple):
    values: list[float]
    source: str  # where they stand, for messages
    gaps: int  # rows among them whose cell is empty


class _Row(NamedTuple):
    line: int
    cells: list[str]


class _Table(NamedTuple):
    separator: str
    header: _Row
    rows: list[_Row]


def read_column(source: Column, folder: Path) -> Measurements:
    path = folder / source.file
    content = read_bytes(path, "file of measurements")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source.file} is a workbook, not text. Save the sheet as CSV.")
    # Digits are the same in every code page, so a wrong guess can only hide the column's name.
    text = decode(content, path, fallback="cp1252")
    try:
        table = _table(text, source.column)
        cells = _cells(table, source.column)
        mark = source.decimal or _decimal_mark(table, cells)
        values = [_value(line, cell, mark) for line, cell in cells.items()]
    except InputError as error:
        raise InputError(f"{source.file}{error}") from None
    lines = f"lines {min(cells)} to {max(cells)}" if cells else f"line {table.header.line}"
    last = max(cells, default=0)
    gaps = sum(line < last and line not in cells and row[0][:1] != "#" for line, row in table.rows)
    return Measurements(values, f'the column "{source.column}" ({source.file}, {lines})', gaps)


def _name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lstrip("#\ufeff").split())


def _places(cells: Sequence[str], column: str) -> list[int]:
    """An exact match goes before one in another letter case."""
    names, wanted = [_name(cell) for cell in cells], _name(column)
    exact = [k for k, name in enumerate(names) if name == wanted]
    return exact or [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]


def _rows(text: str, separator: str) -> list[_Row]:
    reader = csv.reader(io.StringIO(text + _END), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cell.count("\n") >= len(_END) for cell in cells):
                raise csv.Error
            if any(cell.strip() for cell in cells):
                rows.append(_Row(line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        rows.append(_Row(line, []))  # marks a quote that is never closed
    return rows


def _is_data(row: _Row) -> bool:
    return any(_number(cell, mark) is not None for cell in row.cells for mark in ".,")


def _table(text: str, column: str) -> _Table:
    """The header names the column, and the separator is the one under which it does."""
    tables, names = list[_Table](), list[str]()
    for separator in _SEPARATORS:
        top = _rows("\n".join(text.split("\n", 200)[:200]), separator)
        headers = [k for k, row in enumerate(top) if _places(row.cells, column)]
        # A title may name the column too. The header is the one that numbers follow.
        followed = [k for k in headers if any(map(_is_data, top[k + 1 : k + 2]))]
        if headers and not (separator == " " and tables):
            start = (followed or headers)[0]
            tables.append(_Table(separator, top[start], top[start + 1 :]))
        if separator != " ":
            above = [row.cells for row, below in itertools.pairwise(top) if _is_data(below)]
            names = max(names, above[0] if above else [], key=len)
    if not tables:
        choices = suggestion(column, filter(None, names)) if names else "Add a line of names."
        raise InputError(f' has no column "{column}". {choices}')
    last = max(table.header.line for table in tables)
    split = [t for t in tables if t.header.line == last and len(t.header.cells) > 1]
    if len(split) > 1:
        raise InputError(
            f", line {last}: both {split[0].separator!r} and {split[1].separator!r} could "
            "separate the columns. Use one separator, or put the names in quotes."
        )
    # A lone column has no separator, so its commas are decimal commas.
    separator = split[0].separator if split else ";"
    header = next(t.header for t in split or tables if t.header.line == last)
    rows = [row for row in _rows(text, separator) if row.line > last]
    return _Table(separator if split else "", header, rows)


def _cells(table: _Table, column: str) -> dict[int, str]:
    """The column's cells that are not empty, by their lines."""
    (place, *twins), width, cells = _places(table.header.cells, column), len(table.header.cells), {}
    if twins:
        raise InputError(
            f', line {table.header.line}: two columns are named "{column}". Rename one.'
        )
    for line, row in table.rows:
        if not row:
            raise InputError(f", line {line}: a quote is never closed. Close or remove it.")
        if row[0].startswith("#") and not re.match(r"#(\d|[A-Z/0]+[!?]|N/A|NV|##)", row[0]):
            continue
        # Unquoted decimal commas push cells to the right, be those empty or not.
        pushed = table.separator == "," and "".join(row[place : place + 2]).lstrip("+-").isdigit()
        if any(row[width:]) or (len(row) > width and pushed and row[place + 1]):
            raise InputError(
                f", line {line}: it has {len(row)} cells and the header has {width}, so the "
                "separator is ambiguous. With decimal commas, separate the columns by semicolons."
            )
        if len(row) <= place or not row[place]:
            continue
        if len(row) < width and table.separator == " ":
            raise InputError(f", line {line}: a cell is missing. Separate the columns by commas.")
        if place and _SUMMARY.fullmatch(label := next(filter(None, row)).rstrip(": ")):
            raise InputError(f', line {line}: the row "{label}" is no measurement. Remove it.')
        if line == table.rows[0].line and not _is_data(table.rows[0]):
            raise InputError(
                f', line {line}: "{row[place]:.40}" is not a number. If this is a row of units, '
                "begin it with #. Otherwise correct it, or leave the cell empty."
            )
        cells[line] = row[place]
    return cells


def _number(cell: str, mark: str) -> float | None:
    """With `mark` before the decimals, and perhaps the other mark between the thousands."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    gap = "[ '’" + ".,".replace(mark, "") + "]"
    whole = rf"\d+|[1-9]\d?\d?(?:{gap}\d\d\d)+"
    if not re.fullmatch(
        rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?", cell
    ):
        return None
    return float(re.sub(gap, "", cell).replace(mark, ".").lower().replace("d", "e"))


def _evident_mark(cells: Iterable[str]) -> str | None:
    """That of the first number which can be read in only one way."""
    for cell in cells:
        marks = [mark for mark in ".," if _number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def _decimal_mark(table: _Table, cells: dict[int, str]) -> str:
    if mark := _evident_mark(cells.values()):
        return mark
    for line, cell in cells.items():
        if _number(cell, ".") == _number(cell, ","):
            continue
        # Like 1.234 or 101,325. Other columns may tell, and so does the separator's custom.
        if mark := _evident_mark(other for row in table.rows for other in row.cells):
            return mark
        if (mark := "," if table.separator == ";" else ".") in cell:
            return mark
        raise InputError(
            f', line {line}: "{cell}" is ambiguous: it could be {_number(cell, "."):g} or '
            f'{_number(cell, ","):g}. Give the decimal mark, as decimal = "." or decimal = ",".'
        )
    return "."


def _value(line: int, cell: str, mark: str) -> float:
    if (value := _number(cell, mark)) is not None and abs(value) < 1e50:
        return value
    if value is None and _evident_mark([cell]):
        raise InputError(
            f', line {line}: "{cell}" does not have the decimal mark "{mark}". Use one throughout.'
        )
    raise InputError(
        f', line {line}: "{cell:.40}" is not a number. Correct it, or leave the cell empty.'
    )
