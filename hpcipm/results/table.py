"""Rows with named columns, as text, as CSV and in a notebook."""

import csv
import html
import io
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hpcipm.names import csv_text, printable


def csv_of(rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(
        [csv_text(cell) if isinstance(cell, str) else cell for cell in row] for row in rows
    )
    return text.getvalue()


def aligned_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    ]


def html_of(rows: Sequence[Sequence[str]], notes: Sequence[str] = ()) -> str:
    """The first row is the heading."""
    lines = (
        "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th", *["td"] * len(rows)], strict=False)
    )
    table = "".join(f"<tr>{line}</tr>" for line in lines)
    return f"<table>{table}</table>" + "".join(f"<p>Note: {html.escape(n)}</p>" for n in notes)


@dataclass(frozen=True, repr=False)
class Table:
    """Rows with named columns. `table["mean"]` is a column, and `table[0]` a row.

    `pandas.DataFrame(table.rows)` makes a data frame of it.
    """

    #: Each is a dict from the columns' names to numbers or text. It may lack some columns.
    rows: Sequence[Mapping[str, Any]]
    #: What the reader of these figures should know.
    notes: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        """The names of the columns."""
        return list(dict.fromkeys(name for row in self.rows for name in row))

    def to_csv(self) -> str:
        """The text of a CSV file, as the commands write it."""
        return csv_of(self._cells())

    def __getitem__(self, key: int | str) -> Any:
        if not isinstance(key, str):
            return self.rows[key]
        if key not in self.columns:
            raise KeyError(f'There is no column "{key}". These are: {", ".join(self.columns)}.')
        return [row.get(key) for row in self.rows]

    def __iter__(self) -> Iterator[Mapping[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __repr__(self) -> str:
        lines = aligned_lines(self._texts()) if self.rows else ["(no rows)"]
        return printable("\n".join([*lines, *(f"Note: {note}" for note in self.notes)]))

    def _repr_html_(self) -> str:
        return html_of(self._texts(), self.notes)

    def _cells(self) -> list[list[Any]]:
        names = self.columns
        return [names, *([row.get(name, "") for name in names] for row in self.rows)]

    def _texts(self) -> list[list[str]]:
        return [
            [f"{x:.6g}" if isinstance(x, float) else str(x) for x in row] for row in self._cells()
        ]
