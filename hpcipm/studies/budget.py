"""An error budget: each statistic of each number, with its error from each source."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.studies.report import Report

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SOURCES = "mesh", "nodes", "iteration", "filter"
COLUMNS = "number", "statistic", "value", *SOURCES, "total"
_WORDS = {"mean": "mean", "std": "standard deviation"}


@dataclass(frozen=True, repr=False, kw_only=True)
class Budget(Report):
    """The table that `verify` gives, with a row for each `number` and `statistic`.

    Beside the `value` stand its errors from the `mesh`, the `nodes`, the `iteration` and the
    `filter`, and their `total`. They are absolute, and NaN where a run that they need has failed.
    """

    #: The case's own run.
    result: Result
    _remedies: Mapping[str, str]  # by source: what lowers it, and what that costs

    @property
    def is_complete(self) -> bool:
        """Whether the case's own run has finished, and every error is known."""
        return self.result.status == "finished" and bool(np.isfinite(self["total"]).all())

    def verdicts(self) -> list[str]:
        """In sentences: what is lost in its error, and how to lower each largest error."""
        found = [
            f"The {_WORDS[row['statistic']]} of {row['number']} is not distinguishable from zero."
            for row in self
            if 0 < abs(row["value"]) <= row["total"] and row["statistic"] != "probability"
        ]
        for source in SOURCES:
            names = [
                f"{row['number']} ({row['statistic']})"
                for row in self
                if row["total"] > 0 and max(SOURCES, key=row.__getitem__) == source
            ]
            if names:
                found.append(
                    f"The largest error of {', '.join(names)} is from the {source}. "
                    f"{self._remedies[source]}"
                )
        return found

    def figure(self) -> "Figure":
        """The errors as bars, each as a share of its value."""
        from hpcipm.analysis.plots import finished
        from hpcipm.analysis.plots.budget import budget_figure

        labels = [
            "{number}, {statistic}: {value:.4g}, error {total:.2g}".format_map(row) for row in self
        ]
        sizes = [abs(row["value"]) or row["total"] or 1.0 for row in self]
        shares = np.array([self[source] for source in SOURCES]) / sizes
        return finished(budget_figure(labels, SOURCES, shares.T))

    def _write(self, files: OutputFiles) -> tuple[Path, Path]:
        return self._write_beside(files, ".verify")
