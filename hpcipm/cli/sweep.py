"""`hpcipm sweep`."""

import csv
import functools
import io
import math
import re
from argparse import Namespace
from typing import TYPE_CHECKING
from urllib.parse import quote

import numpy as np

from hpcipm.analysis.exact import check_solvable
from hpcipm.analysis.measures import in_window
from hpcipm.case import Case, load_case
from hpcipm.cli.arguments import override, overrides, split_assignment, toml_or_text
from hpcipm.cli.compare import measure, say_errors
from hpcipm.cli.console import Console, shown
from hpcipm.cli.printing import say, say_table
from hpcipm.cli.run import EXIT_STATUSES, STOPPED_EARLY
from hpcipm.errors import ComputationError, InputError
from hpcipm.names import csv_text
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.studies.polar import Sweep, run_sweep
from hpcipm.studies.runs import Runner, StoppedError

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def main(options: Namespace, communicator: Communicator) -> int:
    key, text = split_assignment(options.values)
    values = toml_or_text(f"[{text}]")
    if not isinstance(values, list):
        values = [toml_or_text(part.strip()) for part in re.split(r",(?![^()]*\))", text)]
    cases = communicator.on_rank_zero(lambda: _cases(options, key, values))
    folder = options.output or options.case.with_suffix(".sweep")

    runner, has_reference = Runner(communicator, Console, say), options.exact or options.reference
    try:
        sweep = run_sweep(runner, key, values, cases, folder, warm=not has_reference)
    except StoppedError:
        return STOPPED_EARLY
    if sweep.results:
        files = OutputFiles(folder / quote(key, safe=""))
        report = functools.partial(_report_errors, options) if has_reference else _report_numbers
        communicator.on_rank_zero(lambda: _write(files, *report(sweep)))
    if sweep.left_out:
        return ComputationError.exit_status
    return max(EXIT_STATUSES[result.status] for result in sweep.results)


def _cases(options: Namespace, key: str, values: list[object]) -> list[Case]:
    """All that can be refused is, before the first run."""
    if not values:
        raise InputError(f"{key} has no values. Write {key}=V1,V2,...")
    cases = [load_case(options.case, overrides(options) | override(key, value)) for value in values]
    if not (options.exact or options.reference or all(case.output.numbers for case in cases)):
        raise InputError(
            "sweep has nothing to tabulate. Give the case output.numbers, or give a reference "
            "result or --exact."
        )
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


def _report_numbers(sweep: Sweep) -> tuple[str, "Figure"]:
    cells: dict[str, dict[str, str]] = {}
    for row in sweep.rows:
        text = (
            f"{row['probability']:.3g}"
            if "probability" in row
            else f"{row['mean']:.6g} ± {row['std']:.3g}"
        )
        cells.setdefault(str(row[sweep.key]), {})[str(row["number"])] = text
    names = list(dict.fromkeys(name for own in cells.values() for name in own))
    say("Numbers, as mean ± standard deviation:")
    say_table(
        [
            [sweep.key, *names],
            *([value, *(own.get(n, "") for n in names)] for value, own in cells.items()),
        ]
    )
    return sweep.to_csv(), sweep.figure()


def _report_errors(options: Namespace, sweep: Sweep) -> tuple[str, "Figure"]:
    from hpcipm.analysis import plots

    key, values, results = sweep.key, sweep.values, sweep.results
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
    return text.getvalue(), plots.sweep_figure(
        key, values, quantity, [row[quantity] for row in found]
    )


def _write(files: OutputFiles, table: str, figure: "Figure") -> None:
    from hpcipm.analysis import plots

    files.write_text(files.beside(".csv"), table)
    plots.save(figure, files.beside(".png"))
    say(f"Wrote {shown(files.beside('.csv'))} and {shown(files.beside('.png'))}")
