"""Finds rows that hold a total, a mean or the like, in whatever language they are labelled.

Such a row's value is a statistic of the other rows. A measurement may be that by chance, so
the less the row's label stands out, the less likely that chance must be.
"""

import collections
import itertools
import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.measurements.numerals import is_number, number
from hpcipm.case.measurements.table import Row
from hpcipm.errors import InputError

#: These labels need no further sign.
_NAMED = re.compile(
    r"(grand |sub)?totals?|sum|summe|mean|average|avg\.?|mittelwert|moyenne|median"
    r"|std\.?( ?dev\.?)?|stdev|standard deviation|variance|min(imum)?|max(imum)?|count",
    re.IGNORECASE,
)
_MISSING = re.compile(r"#?n\.?/?a\.?|nan|null|none|[-–—?.*]*", re.IGNORECASE)
#: The chance that is taken for none: without an odd label, and with one.
_UNLIKELY, _UNLIKELY_IF_ODD = 0.002, 0.05
_LONGEST_FOOTER = 8  # rows
_MOST_ODD = 100  # rows that are looked into, from the end


def refuse_summaries(rows: Sequence[Row], place: int, values: Sequence[float], mark: str) -> None:
    """`values` are those of the `rows` at `place`, with the decimal mark `mark`."""
    for k, reason in _summaries(rows, place, np.array(values), mark):
        texts = (cell for cell in rows[k].cells if cell and not is_number(cell))
        label = next((f' "{text:.40}"' for text in texts), "")
        raise InputError(
            f", line {rows[k].line}: the row{label} is no measurement, since {reason}. "
            "Remove it, or begin it with #. If it is one, put it among the others, labelled alike."
        )


def _summaries(
    rows: Sequence[Row], place: int, values: Floats, mark: str
) -> Iterator[tuple[int, str]]:
    """The rows' places, with reasons."""
    for k, row in enumerate(rows):
        if place and _NAMED.fullmatch(next(filter(None, row.cells)).rstrip(": ")):
            yield k, "that is the name of a statistic"
    places = set(range(max((len(row.cells) for row in rows), default=0))) - {place}
    columns = [[row.cell(k) for row in rows] for k in places]
    unnumbered = set[int]().union(*map(_words_among_serials, columns))
    odd = sorted(unnumbered.union(*map(_odd_labels, columns)))
    plain = np.delete(values, odd)

    def match(k: int, others: Floats) -> tuple[float, str]:
        return _match(rows[k].cells[place], mark, others, k in unnumbered)

    for before, k in list(itertools.pairwise([-1, *odd]))[-_MOST_ODD:] if len(plain) > 1 else ():
        chance, name = min(match(k, plain), match(k, values[before + 1 : k]))
        if chance < (math.inf if k in unnumbered else _UNLIKELY_IF_ODD):
            yield k, f"its label stands out and its value is the {name} of other rows"
        if k in unnumbered and abs(values[k] - plain.mean()) > 2 * np.ptp(plain):
            yield k, "its label stands out and its value is far from the others"
    for start in range(max(3, len(rows) - _LONGEST_FOOTER), len(rows)):
        (chance, name), *rest = (match(k, values[:start]) for k in range(start, len(rows)))
        chance *= math.prod(min(further, 10) for further, _ in rest)
        if name:
            chance *= math.prod(_beside(column[: start + 1], mark, name) for column in columns)
        if chance < _UNLIKELY:
            yield start, f"its value is the {name} of the rows above"


def _beside(column: Sequence[str], mark: str, name: str) -> float:
    """The chance that another column ends in the same statistic, if it does, or else one."""
    above = [value for cell in column[:-1] if (value := number(cell, mark)) is not None]
    chance, found = _match(column[-1], mark, np.array(above))
    return min(chance, 1.0) if found == name else 1.0


def _words_among_serials(column: Sequence[str]) -> set[int]:
    """Rows with a word in a column that otherwise has the runs' numbers, dates or codes."""
    serials = [cell for cell in column if re.search(r"\d", cell)]
    words = {k for k, c in enumerate(column) if not (re.search(r"\d", c) or _MISSING.fullmatch(c))}
    if not words or len(serials) < 2 or sum(map(bool, column)) < 0.8 * len(column):
        return set()
    if all(map(is_number, serials)):  # they may be another quantity, with a remark for a value
        counts = [float(cell) for cell in serials if cell.isdecimal()]
        return words if len(counts) == len(serials) and counts == sorted(counts) else set()
    shapes = {re.sub(r"\d+", "0", cell) for cell in serials}
    return words if len(shapes) == 1 else set()


def _odd_labels(column: Sequence[str]) -> set[int]:
    """Rows at the end that lack a trait which all the rows above them share."""
    counts = collections.Counter(column)
    traits = (
        bool,
        is_number,
        lambda cell: is_number(cell) or len(cell),
        lambda cell: is_number(cell) or cell[:3],
        lambda cell: is_number(cell) or (cell[:1].isupper(), cell.isupper(), cell[-1:].isalnum()),
        lambda cell: is_number(cell) or counts[cell] > 1,
    )
    odd = set[int]()
    if len(column) > 3:
        start = max(3, len(column) - _LONGEST_FOOTER)
        for trait in traits:
            usual, *unusual = {trait(cell) for cell in column[:start][-50:]}
            differing = [k for k in range(start, len(column)) if trait(column[k]) != usual]
            if differing and not unusual and differing[0] + len(differing) == len(column):
                odd.update(differing)
    return odd


def _last_digit(cell: str, mark: str) -> float:
    """The worth of a number's last digit."""
    digits, _, exponent = cell.lower().replace("d", "e").replace("−", "-").partition("e")
    return float(f"1e{int(exponent or 0) - len(digits.partition(mark)[2])}")


def _match(cell: str, mark: str, others: Floats, by_rank: bool = False) -> tuple[float, str]:
    """The chance that a measurement would fit a statistic as `cell` does, and that one's name.

    The chance is infinite if it fits none.
    """
    if (value := number(cell, mark)) is None or len(others) < 2 or not (std := others.std(ddof=1)):
        return math.inf, ""
    statistics = {
        "sum": [others.sum()],
        "mean": [others.mean()],
        "standard deviation": [std, others.std()],
    }
    if by_rank:  # many a measurement repeats one of these
        statistics |= {
            "median": [np.median(others)],
            "least": [others.min()],
            "largest": [others.max()],
        }
    tolerance = 0.5 * _last_digit(cell, mark) + 1e-12 * abs(value)
    for name, candidates in statistics.items():
        if any(abs(value - candidate) <= tolerance for candidate in candidates):
            # Round values coincide more often. The density is Cauchy's, to allow for outliers.
            step = max(2 * tolerance, _roundness(np.append(others, value)))
            return step / (np.pi * std * (1 + ((value - others.mean()) / std) ** 2)), name
    return math.inf, ""


def _roundness(values: Floats) -> float:
    """The largest step, of 1, 2.5 or 5 times a power of ten, of which all values are multiples."""
    top = math.floor(math.log10(abs(values).max()))
    for power, factor in itertools.product(range(top, top - 9, -1), (5, 2.5, 1)):
        multiples = values / (step := factor * 10.0**power)
        if abs(multiples - multiples.round()).max() < 1e-6:
            return step
    return 0.0
