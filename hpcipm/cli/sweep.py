"""`hpcipm sweep`."""

import re
from argparse import Namespace
from pathlib import Path

from hpcipm.case import load_case
from hpcipm.cli.arguments import override, overrides, split_assignment, toml_or_text
from hpcipm.cli.compare import say_errors
from hpcipm.cli.console import Console, shown
from hpcipm.cli.printing import say, say_table
from hpcipm.cli.run import EXIT_STATUSES, STOPPED_EARLY
from hpcipm.errors import ComputationError
from hpcipm.parallel import Communicator
from hpcipm.studies.polar import Plan, Sweep
from hpcipm.studies.runs import Runner, StoppedError


def main(options: Namespace, communicator: Communicator) -> int:
    key, text = split_assignment(options.values)
    values = toml_or_text(f"[{text}]")
    if not isinstance(values, list):
        values = [toml_or_text(part.strip()) for part in re.split(r",(?![^()]*\))", text)]
    cases = communicator.on_rank_zero(
        lambda: [load_case(options.case, overrides(options) | override(key, v)) for v in values]
    )
    plan = Plan(key, values, cases, options.reference, options.exact, options.window)
    folder = options.output or options.case.with_suffix(".sweep")
    try:
        sweep = plan.run(Runner(communicator, Console, say), folder)
    except StoppedError:
        return STOPPED_EARLY
    communicator.on_rank_zero(lambda: _report(sweep, folder, plan.measures_errors))
    if sweep.left_out:
        return ComputationError.exit_status
    return max(EXIT_STATUSES[result.status] for result in sweep.results)


def _report(sweep: Sweep, folder: Path, of_errors: bool) -> None:
    if not sweep.results:
        return
    if of_errors:
        quantity = sweep.results[0].case.equations.conserved_names[0]
        say(f"Errors of the {quantity}:")
        rows = (row for row in sweep if row["quantity"] == quantity)
        say_errors(sweep.key, {str(row[sweep.key]): dict(row) for row in rows})
    else:
        _say_numbers(sweep)
    table, picture = sweep._write(folder)
    say(f"Wrote {shown(table)} and {shown(picture)}")


def _say_numbers(sweep: Sweep) -> None:
    cells: dict[str, dict[str, str]] = {}
    for row in sweep:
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
