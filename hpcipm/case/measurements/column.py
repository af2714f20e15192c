"""From a file to the measurements in one of its columns."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from hpcipm.case.measurements.numerals import decimal_mark, value
from hpcipm.case.measurements.summaries import refuse_summaries
from hpcipm.case.measurements.table import Table, read_table
from hpcipm.errors import InputError
from hpcipm.text import decode, read_bytes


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


def read_column(source: Column, folder: Path) -> Measurements:
    path = folder / source.file
    content = read_bytes(path, "file of measurements")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{source.file} is a workbook, not text. Save the sheet as CSV.")
    # Digits are the same in every code page, so a wrong guess can only hide the column's name.
    text = decode(content, path, fallback="cp1252")
    try:
        table = read_table(text, source.column)
        values = _values(table, source.decimal)
    except InputError as error:
        raise InputError(f"{source.file}{error}") from None
    lines = f"lines {min(values)} to {max(values)}" if values else f"line {table.header.line}"
    last = max(values, default=0)
    gaps = sum(row.line < last and row.line not in values for row in table.rows)
    where = f'the column "{source.column}" ({source.file}, {lines})'
    return Measurements(list(values.values()), where, gaps)


def _values(table: Table, mark: str | None) -> dict[int, float]:
    """Those of the cells that are not empty, by their lines."""
    rows = [row for row in table.rows if row.cell(table.place)]
    cells = {row.line: row.cell(table.place) for row in rows}
    if rows and rows[0] is table.rows[0] and not rows[0].is_data:
        raise InputError(
            f', line {rows[0].line}: "{cells[rows[0].line]:.40}" is not a number. If this is a row '
            "of units, begin it with #. Otherwise correct it, or leave the cell empty."
        )
    places = [k for k in range(len(table.header.cells)) if k != table.place]
    others = [[row.cell(k) for row in rows] for k in places]
    mark = mark or decimal_mark(cells, others, table.separator)
    values = {line: value(line, cell, mark) for line, cell in cells.items()}
    refuse_summaries(rows, table.place, list(values.values()), mark)
    return values
