"""Numbers with either decimal mark, and which of the two a column has."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from hpcipm.errors import InputError

#: Such as 12.11, 9.30, 11.2024 or 2024.11: a date, a time or a label, if it is not a number.
_DOTTED = re.compile(r"([0-2]?\d|3[01]|(?:19|20)\d\d)\.([0-5]?\d|(?:19|20)\d\d|)")


def number(cell: str, mark: str) -> float | None:
    """With `mark` before the decimals, and perhaps the other mark between the thousands."""
    cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    gap = "[ '’" + ".,".replace(mark, "") + "]"
    whole = rf"\d+|[1-9]\d?\d?(?:{gap}\d\d\d)+"
    if not re.fullmatch(
        rf"[-+]?(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][-+]?\d+)?", cell
    ):
        return None
    return float(re.sub(gap, "", cell).replace(mark, ".").lower().replace("d", "e"))


def is_number(cell: str) -> bool:
    return any(number(cell, mark) is not None for mark in ".,")


def value(line: int, cell: str, mark: str) -> float:
    if (found := number(cell, mark)) is not None and abs(found) < 1e50:
        return found
    if found is None and is_number(cell):
        raise InputError(
            f', line {line}: "{cell}" does not have the decimal mark "{mark}". Use one throughout.'
        )
    raise InputError(
        f', line {line}: "{cell:.40}" is not a number. Correct it, or leave the cell empty.'
    )


def decimal_mark(cells: Mapping[int, str], others: Iterable[Sequence[str]], separator: str) -> str:
    """That of `cells`, by their lines. `others` are the table's other columns."""
    if mark := _evident_mark(cells.values()):
        return mark
    unclear = (item for item in cells.items() if number(item[1], ".") != number(item[1], ","))
    line, cell = next(unclear, (0, ""))
    if not cell:
        return "."
    # Like 1.234 or 101,325. Other columns of numbers may tell, and so does the separator's custom.
    filled = [list(filter(None, column)) for column in others]
    numeric = [column for column in filled if 2 * sum(map(is_number, column)) > len(column)]
    dated = [column for column in numeric if _may_be_dates(column)]
    marks = {mark for column in numeric if column not in dated and (mark := _evident_mark(column))}
    if len(marks) == 1:
        return marks.pop()
    custom = "," if separator == ";" else "."
    has_hundreds = any(re.fullmatch(r"[-+]?\d{3}", other) for other in cells.values())
    below_ten = all(
        abs(number(other, custom) or 0) < 10 for other in cells.values() if custom in other
    )
    if custom in cell and not (marks or (dated and custom == ",") or (has_hundreds and below_ten)):
        return custom
    raise InputError(
        f', line {line}: "{cell}" is ambiguous: it could be {number(cell, "."):g} or '
        f'{number(cell, ","):g}. Give the decimal mark, as decimal = "." or decimal = ",".'
    )


def _evident_mark(cells: Iterable[str]) -> str | None:
    """That of the first number which can be read in only one way."""
    for cell in cells:
        marks = [mark for mark in ".," if number(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return None


def _may_be_dates(column: Sequence[str]) -> bool:
    """Dates, times and the labels of runs have two digits after the point, or come in order."""
    found = [_DOTTED.fullmatch(cell) for cell in column if is_number(cell)]
    parts = [match.groups() for match in found if match]
    if len(parts) < len(found):
        return False
    pairs = [(int(first), int(second or 0)) for first, second in parts]
    orders = sorted(pairs), sorted(pairs, key=lambda pair: pair[::-1])
    return all(len(second) > 1 for _, second in parts) or pairs in orders or pairs[::-1] in orders
