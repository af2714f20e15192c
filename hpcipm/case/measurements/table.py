"""Finds the table in a text: its separator, its header, and the rows that fit that header."""

import csv
import io
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from hpcipm.case.measurements.numerals import is_number
from hpcipm.errors import InputError, suggestion

_SEPARATORS = ",;\t| "
_END = "\n" * 20  # no cell has so many lines, unless its quote is left open
_COMMENT = re.compile(r"#(?!\d|[A-Z/0]+[!?]|N/A|NV|##)")  # but not a spreadsheet's error value


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""

    @property
    def is_data(self) -> bool:
        return any(map(is_number, self.cells))

    @property
    def filled(self) -> int:
        """The number of cells, up to the last that is not empty."""
        return max((k + 1 for k, cell in enumerate(self.cells) if cell), default=0)


class Table(NamedTuple):
    separator: str  # empty for a lone column
    header: Row
    rows: list[Row]  # without comments
    place: int  # of the column that was asked for


def read_table(text: str, column: str) -> Table:
    """Each message begins with the line, and is meant to follow the file's name."""
    separator, header = _header(text, column)
    # A lone column has no separator, so its commas are decimal commas.
    below = [row for row in _rows(text, separator or ";") if row.line > header.line]
    rows = [row for row in below if not _COMMENT.match(row.cell(0))]
    header = _aligned(header, rows, separator)
    place, *twins = _places(header.cells, column)
    if twins:
        raise InputError(f', line {header.line}: two columns are named "{column}". Rename one.')
    table = Table(separator, header, rows, place)
    for row in (header, *below):
        _check_quotes(table, row)
    _check_row_names(table, text.split("\n"))
    for row in rows:
        _check_length(table, row)
    return table


def _name(cell: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", cell).lstrip("#\ufeff").split())


def _places(cells: Sequence[str], column: str) -> list[int]:
    """An exact match goes before one in another letter case."""
    names, wanted = [_name(cell) for cell in cells], _name(column)
    exact = [k for k, name in enumerate(names) if name == wanted]
    return exact or [k for k, name in enumerate(names) if name.casefold() == wanted.casefold()]


def _rows(text: str, separator: str) -> list[Row]:
    if separator == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text + _END), delimiter=separator, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if any(cell.count("\n") >= len(_END) for cell in cells):
                raise csv.Error
            if any(cell.strip() for cell in cells):
                # A cell that may have swallowed rows keeps all its line ends.
                bare = [c if "\n" in c and separator in c.strip(" ") else c.strip() for c in cells]
                rows.append(Row(line, bare))
            line = reader.line_num + 1
    except csv.Error:
        rows.append(Row(line, []))  # marks a quote that is never closed
    return rows


def _header(text: str, column: str) -> tuple[str, Row]:
    """The header names the column, and the separator is the one under which it does."""
    found, names = dict[str, Row](), list[str]()
    for separator in _SEPARATORS:
        top = _rows("\n".join(text.split("\n", 200)[:200]), separator)
        headers = [k for k, row in enumerate(top) if _places(row.cells, column)]
        # A title may name the column too. The header is the one that numbers follow.
        followed = [k for k in headers if any(row.is_data for row in top[k + 1 : k + 2])]
        if headers and not (separator == " " and found):
            found[separator] = top[(followed or headers)[0]]
        if separator != " ":
            above = [row.cells for row, below in itertools.pairwise(top) if below.is_data]
            names = max(names, above[0] if above else [], key=len)
    if not found:
        choices = suggestion(column, filter(None, names)) if names else "Add a line of names."
        raise InputError(f' has no column "{column}". {choices}')
    last = max(found.values(), key=lambda row: row.line)
    split = [mark for mark, row in found.items() if row.line == last.line and len(row.cells) > 1]
    if len(split) > 1:
        raise InputError(
            f", line {last.line}: both {split[0]!r} and {split[1]!r} could "
            "separate the columns. Use one separator, or put the names in quotes."
        )
    return (split[0], found[split[0]]) if split else ("", last)


def _aligned(header: Row, rows: Sequence[Row], separator: str) -> Row:
    """Without a comment's mark, as in numpy's "# p T". A "#" may also head the rows' numbers."""
    names = header.cells[: header.filled] if separator == " " else header.cells
    if re.fullmatch(r"[#%!;*]+|//", names[0]) and all(r.filled < header.filled for r in rows):
        # A last column that is left empty would look the same.
        has_room = separator != " " and any(len(row.cells) >= header.filled for row in rows)
        if not (has_room and _count_up(rows)):
            names = names[1:]
    return Row(header.line, names)


def _count_up(rows: Sequence[Row]) -> bool:
    """Whether the first cells are rising whole numbers."""
    firsts = [row.cell(0) for row in rows]
    return all(map(str.isdecimal, firsts)) and all(
        float(a) < float(b) for a, b in itertools.pairwise(firsts)
    )


def _check_quotes(table: Table, row: Row) -> None:
    """A cell may have several lines, but a stray quote swallows rows that hold measurements."""
    if not row.cells:
        raise InputError(f", line {row.line}: a quote is never closed. Close or remove it.")
    for k, cell in enumerate(row.cells):
        if "\n" not in cell or not table.separator:
            continue
        for text in (("_" + table.separator) * k + cell).split("\n"):
            cells = text.split(table.separator.strip(" ") or None)
            if len(cells) > max(table.place, k, 1) and is_number(cells[table.place].strip()):
                raise InputError(
                    f", line {row.line}: a quote opens here, and takes in the rows down to line "
                    f"{row.line + cell.count(chr(10))}. Close or remove it."
                )


def _check_row_names(table: Table, lines: Sequence[str]) -> None:
    """R gives its column of row names no name, which puts each name over the wrong column."""
    width, rows = len(table.header.cells), table.rows
    if not rows or any(len(row.cells) <= width for row in rows):
        return
    # A separator at the end of each row looks the same, but would not come with these signs.
    quoted = all(re.match(r'"\d+"[^"]+\d', lines[row.line - 1]) for row in rows)
    counted = table.place == 0 and all(row.cells[0] == str(k) for k, row in enumerate(rows, 1))
    if quoted or counted:
        raise InputError(
            f", line {rows[0].line}: it has {len(rows[0].cells)} cells and the header has {width}, "
            "and the first looks like the row's number. Add a name for that column to the header."
        )


def _check_length(table: Table, row: Row) -> None:
    (line, cells), place, width = row, table.place, len(table.header.cells)
    # Unquoted decimal commas push cells to the right, be those empty or not.
    pushed = table.separator == "," and "".join(cells[place : place + 2]).lstrip("+-").isdigit()
    if row.filled > width or (len(cells) > width and pushed and cells[place + 1]):
        counts = f", line {line}: it has {len(cells)} cells and the header has {width}"
        if table.separator == "," and re.search(r"(^|,)[-+]?\d+,\d+(,|$)", ",".join(cells)):
            raise InputError(
                f"{counts}, so the separator is ambiguous. "
                "With decimal commas, separate the columns by semicolons."
            )
        raise InputError(
            f"{counts}. Give each column a name, and put quotes around a cell that holds the "
            "separator."
        )
    if table.separator == " " and place < row.filled < width:
        raise InputError(
            f", line {line}: a cell is missing, or a name in the header has a space. "
            "Separate the columns by commas."
        )
