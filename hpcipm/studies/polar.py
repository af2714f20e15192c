"""A sweep over one key: its runs, and each number's curve with its band."""

import csv
import hashlib
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from hpcipm.case import Case
from hpcipm.case.loading import changed
from hpcipm.errors import ComputationError, HpcipmError, InputError
from hpcipm.names import csv_text
from hpcipm.results.result import Result
from hpcipm.studies.runs import Runner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LONGEST_NAME = 200  # file systems allow 255 bytes, and a run adds suffixes
#: A warm start would hide what these keys of a case do to a run, or cannot cross their change.
_COLD = "equations.name", "equations.turbulence", "initial.from", "time."


@dataclass(frozen=True)
class Sweep:
    """The values that have given a result."""

    key: str
    values: Sequence[object]
    results: Sequence[Result]
    left_out: Sequence[object] = ()

    @property
    def rows(self) -> list[dict[str, object]]:
        """One for each value and number, and one for each condition on numbers."""
        rows = []
        for value, result in zip(self.values, self.results, strict=True):
            for name in result.case.output.numbers:
                number = result["numbers"][name]
                found = {"mean": number["mean"], "std": number["variance"] ** 0.5}
                found |= {f"quantile/{level}": q for level, q in number.get("quantile", {}).items()}
                rows.append(
                    {self.key: value, "number": name} | {k: float(v) for k, v in found.items()}
                )
            for name, chance in result["chances"].items() if "chances" in result else ():
                found = {key: float(chance[key]) for key in ("probability", "low", "high")}
                rows.append({self.key: value, "number": name, **found})
        return rows

    def to_csv(self) -> str:
        text, rows = io.StringIO(), self.rows
        table, names = csv.writer(text), list(dict.fromkeys(key for row in rows for key in row))
        heading: dict[str, object] = {name: name for name in names}
        for row in (heading, *rows):
            cells = (row.get(name, "") for name in names)
            table.writerow([csv_text(cell) if isinstance(cell, str) else cell for cell in cells])
        return text.getvalue()

    def figure(self) -> "Figure":
        from hpcipm.analysis.plots.sweep import polar_figure

        return polar_figure(self.key, self.rows, self.results)


def run_sweep(
    runner: Runner,
    key: str,
    values: Sequence[object],
    cases: Sequence[Case],
    folder: Path,
    warm: bool,
) -> Sweep:
    """If `warm`, each steady run starts from the last. Collective."""
    done, results, left_out = [], list[Result](), []
    for value, case in zip(values, cases, strict=True):
        own = case
        if warm and results and _forgets_its_start(case) and not key.lower().startswith(_COLD):
            own = changed(case, {"initial.from": str(results[-1].path.absolute())})
        try:
            result = runner(own, folder / _file_name(f"{key}={value}"))
            if result.status == "stopped":
                raise ComputationError(
                    f"Its residual has stalled. Its last state is in {result.path}."
                )
            results.append(result)
            done.append(value)
        except HpcipmError as error:
            if isinstance(error, InputError) and not results:
                raise
            runner.say(f"{key} = {value} is left out. {error}")
            left_out.append(value)
    return Sweep(key, done, results, left_out)


def _forgets_its_start(case: Case) -> bool:
    """A closed domain keeps its mass, and so does one whose ends are periodic."""
    closed = {*case.equations.closed_boundaries, "periodic"}
    return not case.course.has_time and any(b.type not in closed for b in case.boundary.values())


def _file_name(setting: str) -> str:
    name = quote(setting, safe="=+")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 17]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return f"{name}.h5"
