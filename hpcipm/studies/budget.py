"""An error budget: each statistic of each number, with its error from each source."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hpcipm.names import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCES = "mesh", "nodes", "iteration", "filter"


class Row(NamedTuple):
    """The errors are absolute, and NaN where a run that they need has failed."""

    number: str
    statistic: str  # mean, std or probability
    value: float
    mesh: float
    nodes: float
    iteration: float
    filter: float
    total: float

    @property
    def largest(self) -> str:
        return SOURCES[int(np.argmax(self[3:-1]))]


@dataclass(frozen=True)
class Budget:
    rows: Sequence[Row]
    #: By source: what lowers it, and what that costs.
    remedies: Mapping[str, str]
    notes: Sequence[str]
    has_finished: bool  # the case's own run

    @property
    def is_complete(self) -> bool:
        return self.has_finished and all(np.isfinite(row.total) for row in self.rows)

    def verdicts(self) -> list[str]:
        """In sentences."""
        found = [
            f"The {_WORDS[row.statistic]} of {row.number} is not distinguishable from zero."
            for row in self.rows
            if 0 < abs(row.value) <= row.total and row.statistic != "probability"
        ]
        for source in SOURCES:
            names = [
                f"{row.number} ({row.statistic})"
                for row in self.rows
                if row.total > 0 and row.largest == source
            ]
            if names:
                found.append(
                    f"The largest error of {', '.join(names)} is from the {source}. "
                    f"{self.remedies[source]}"
                )
        return found

    def to_csv(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerows(
            [Row._fields, *([csv_text(row[0]), *row[1:]] for row in self.rows)]
        )
        return text.getvalue()

    def figure(self) -> "Figure":
        from hpcipm.analysis.plots.budget import budget_figure

        labels = [
            f"{row.number}, {row.statistic}: {row.value:.4g} ± {row.total:.2g}" for row in self.rows
        ]
        shares = [np.divide(row[3:-1], abs(row.value) or row.total or 1.0) for row in self.rows]
        return budget_figure(labels, SOURCES, np.array(shares))


_WORDS = {"mean": "mean", "std": "standard deviation"}
