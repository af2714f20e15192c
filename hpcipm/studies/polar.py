"""A sweep over one key: its runs, and each number's curve with its band."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np

from hpcipm.analysis.exact import check_solvable
from hpcipm.analysis.measures import errors_against, in_window
from hpcipm.case import Case
from hpcipm.case.loading import changed
from hpcipm.errors import ComputationError, HpcipmError, InputError
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.spreadsheets import answers_of
from hpcipm.studies.report import Report
from hpcipm.studies.runs import Runner, StoppedError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_NAME = 200  # file systems allow 255 bytes, and a run adds suffixes
#: A warm start would hide what these keys of a case do to a run, or cannot cross their change.
_COLD = "equations.name", "equations.turbulence", "initial.from", "time."
_COLUMNS = "mean", "std", "probability", "low", "high"


@dataclass(frozen=True, repr=False, kw_only=True)
class Sweep(Report):
    """The table that `sweep` gives, with a row for each value and number, or value and quantity."""

    #: The key that was varied, which also names the first column.
    key: str
    #: The values that have given a result, and those results.
    values: Sequence[object]
    results: Sequence[Result]
    #: The values whose run has failed.
    left_out: Sequence[object]

    def figure(self) -> "Figure":
        """Each number's curve with its band, or the errors of the first variable."""
        from hpcipm.analysis.plots import finished
        from hpcipm.analysis.plots.sweep import polar_figure, sweep_figure

        if not self.results:
            raise ComputationError("No run has given a result, so there is nothing to draw.")
        if "quantity" not in self.columns:
            return finished(polar_figure(self.key, self.rows, self.results))
        quantity = self.results[0].case.equations.conserved_names[0]
        rows = [row for row in self.rows if row["quantity"] == quantity]
        return finished(sweep_figure(self.key, self.values, quantity, rows))

    def _write(self, folder: Path) -> tuple[Path, Path]:
        return self._write_beside(OutputFiles(folder / quote(self.key, safe="")), "")


@dataclass(frozen=True)
class Plan:
    """A case for each value. With a reference or `exact`, the table has errors, not numbers."""

    key: str
    values: Sequence[object]
    cases: Sequence[Case]
    reference: Path | None = None
    exact: bool = False
    window: Sequence[float] | None = None

    @property
    def measures_errors(self) -> bool:
        return self.exact or self.reference is not None

    def run(self, runner: Runner, folder: Path) -> Sweep:
        """Collective."""
        runner.communicator.on_rank_zero(self._check)
        done, results, left_out, notes = [], list[Result](), [], []
        is_warm = not (self.measures_errors or self.key.lower().startswith(_COLD))
        for value, case in zip(self.values, self.cases, strict=True):
            own = case
            if is_warm and results and _forgets_its_start(case):
                own = changed(case, {"initial.from": str(results[-1].path.absolute())})
            try:
                result = runner(own, folder / _file_name(f"{self.key}={value}"))
                if result.status == "stopped":
                    raise ComputationError(
                        f"Its residual has stalled. Its last state is in {result.path}."
                    )
                results.append(result)
                done.append(value)
                notes += [f"{self.key} = {value}: {note}" for note in result.notes]
            except HpcipmError as error:
                if isinstance(error, StoppedError) or (
                    isinstance(error, InputError) and not results
                ):
                    raise
                notes.append(f"{self.key} = {value} is left out. {error}")
                runner.say(notes[-1])
                left_out.append(value)
        pairs = zip(done, results, strict=True)
        rows = runner.communicator.on_rank_zero(
            lambda: [{self.key: value, **row} for value, own in pairs for row in self._rows(own)]
        )
        return Sweep(rows, notes, key=self.key, values=done, results=results, left_out=left_out)

    def _check(self) -> None:
        """All that can be refused is, before the first run."""
        if not self.values:
            raise InputError(f"{self.key} has no values. Write {self.key}=V1,V2,...")
        if not (self.measures_errors or all(case.output.numbers for case in self.cases)):
            raise InputError(
                "sweep has nothing to tabulate. Give the case output.numbers, or give a reference "
                "result or --exact."
            )
        for case in self.cases if self.exact else ():
            check_solvable(case, case.time.end or 0.0)
            edges = np.linspace(*case.mesh.ranges[0], min(case.mesh.counts[0], 10**6) + 1)
            in_window(0.5 * (edges[:-1] + edges[1:]), self.window)
        if self.reference:
            reference = Result(self.reference)
            in_window(reference.centroids[:, 0], self.window)
            for end in (case.time.end for case in self.cases):
                if end is not None and not math.isclose(end, reference.time):
                    raise InputError(
                        f"{reference.path} is at time {reference.time:g}, and the case ends at "
                        f"{end:g}. Run both to one end."
                    )

    def _rows(self, result: Result) -> Iterator[dict[str, Any]]:
        if self.measures_errors:
            reference = Result(self.reference) if self.reference else None
            found = errors_against(result, reference, self.window)
            yield from ({"quantity": name, **row} for name, row in found.items())
            return
        for name, own in answers_of(result):
            kept = (k for k in own if k.startswith("quantile/") or k in _COLUMNS)
            yield {"number": name, **{key: own[key] for key in kept}}


def _forgets_its_start(case: Case) -> bool:
    """A closed domain keeps its mass, and so does one whose ends are periodic."""
    closed = {*case.equations.closed_boundaries, "periodic"}
    return not case.course.has_time and any(b.type not in closed for b in case.boundary.values())


def _file_name(setting: str) -> str:
    name = quote(setting, safe="=+")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 17]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return f"{name}.h5"
