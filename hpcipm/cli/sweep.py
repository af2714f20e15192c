"""`hpcipm sweep`."""

import csv
import hashlib
import io
import math
import re
from argparse import Namespace
from pathlib import Path
from urllib.parse import quote

import numpy as np

from hpcipm.analysis.exact import check_solvable
from hpcipm.analysis.measures import in_window
from hpcipm.case import Case, load_case
from hpcipm.cli.arguments import override, overrides, split_assignment, toml_or_text
from hpcipm.cli.compare import measure, say_errors
from hpcipm.cli.console import Console, shown
from hpcipm.cli.printing import say
from hpcipm.cli.run import STOPPED_EARLY
from hpcipm.errors import ComputationError, InputError
from hpcipm.names import csv_text
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.simulation.simulate import simulate

_LONGEST_NAME = 200  # file systems allow 255 bytes, and a run adds suffixes


def main(options: Namespace, communicator: Communicator) -> int:
    key, text = split_assignment(options.values)
    values = toml_or_text(f"[{text}]")
    if not isinstance(values, list):
        values = [toml_or_text(part.strip()) for part in re.split(r",(?![^()]*\))", text)]
    cases = communicator.on_rank_zero(lambda: _cases(options, key, values))
    folder = options.output or options.case.with_suffix(".sweep")

    finished: list[tuple[object, Path]] = []
    for value, case in zip(values, cases, strict=True):
        files = OutputFiles(folder / _file_name(f"{key}={value}"))
        try:
            if _run(communicator, case, files) != files.result:
                return STOPPED_EARLY
            finished.append((value, files.result))
        except ComputationError as error:
            if communicator.is_rank_zero:
                say(f"{key} = {value} is left out. {error}")
    if finished:
        communicator.on_rank_zero(lambda: _report(options, key, finished, folder))
    return 0 if len(finished) == len(values) else ComputationError.exit_status


def _file_name(setting: str) -> str:
    name = quote(setting, safe="=+")
    if len(name) > _LONGEST_NAME:
        name = f"{name[: _LONGEST_NAME - 17]}-{hashlib.sha256(name.encode()).hexdigest()[:16]}"
    return f"{name}.h5"


def _cases(options: Namespace, key: str, values: list[object]) -> list[Case]:
    """All that can be refused is, before the first run."""
    if not values:
        raise InputError(f"{key} has no values. Write {key}=V1,V2,...")
    cases = [load_case(options.case, overrides(options) | override(key, value)) for value in values]
    for case in cases if options.exact else ():
        check_solvable(case, case.time.end or 0.0)
        edges = np.linspace(*case.mesh.ranges[0], min(case.mesh.counts[0], 10**6) + 1)
        in_window(0.5 * (edges[:-1] + edges[1:]), options.window)
    for case in cases if options.reference else ():
        reference = Result(options.reference)
        in_window(reference.centroids[:, 0], options.window)
        if case.time.end is not None and not math.isclose(case.time.end, reference.time):
            raise InputError(
                f"{reference.path} is at time {reference.time:g}, and the case ends at "
                f"{case.time.end:g}. Run both to one end."
            )
    return cases


def _run(communicator: Communicator, case: Case, files: OutputFiles) -> Path:
    """What an earlier sweep left counts only if it is of this very case."""

    def physics(of: Case) -> dict[str, object]:
        tables = of.to_dict()
        limits = {k: v for k, v in tables["time"].items() if k not in ("walltime", "max_steps")}
        return tables | {"time": limits}

    def matches(path: Path) -> bool:
        return path.exists() and physics(Result(path).case) == physics(case)

    if communicator.on_rank_zero(lambda: matches(files.result)):
        if communicator.is_rank_zero:
            say(f"{shown(files.result)} is already done.")
        return files.result
    with Console() as console:
        return simulate(
            case,
            communicator,
            files,
            communicator.on_rank_zero(lambda: matches(files.checkpoint)),
            True,
            console,
        )


def _report(
    options: Namespace, key: str, finished: list[tuple[object, Path]], folder: Path
) -> None:
    from hpcipm.analysis import plots

    values, results = [value for value, _ in finished], [Result(path) for _, path in finished]
    found = [measure(r, options) for r in results]
    quantity = results[0].case.equations.conserved_names[0]
    say(f"Errors of the {quantity}:")
    say_errors(key, {str(value): row[quantity] for value, row in zip(values, found, strict=True)})

    text = io.StringIO()
    table = csv.writer(text)
    table.writerow([csv_text(key), "quantity", *found[0][quantity]])
    for value, rows in zip(values, found, strict=True):
        label = csv_text(value) if isinstance(value, str) else value
        table.writerows([label, name, *row.values()] for name, row in rows.items())
    files = OutputFiles(folder / quote(key, safe=""))
    files.write_text(files.beside(".csv"), text.getvalue())
    plots.save(
        plots.sweep_figure(key, values, quantity, [row[quantity] for row in found]),
        files.beside(".png"),
    )
    say(f"Wrote {shown(files.beside('.csv'))} and {shown(files.beside('.png'))}")
