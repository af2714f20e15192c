"""`hpcipm compare`."""

import json
from argparse import Namespace

from hpcipm.analysis.measures import Errors, errors_against
from hpcipm.cli.printing import say, say_notes, say_table
from hpcipm.results.result import Result

HEADINGS = {
    "l1_mean": "L1 mean",
    "l1_variance": "L1 variance",
    "l2_mean": "L2 mean",
    "l2_variance": "L2 variance",
    "delta_mean": "δ_E",
    "delta_variance": "δ_Var",
}


def say_errors(corner: str, rows: Errors) -> None:
    lines = [[name, *(f"{row[key]:.3e}" for key in HEADINGS)] for name, row in rows.items()]
    say_table([[corner, *HEADINGS.values()], *lines])


def main(options: Namespace) -> int:
    results = [Result(path) for path in (options.result, options.reference) if path]
    found = errors_against(results[0], results[-1] if options.reference else None, options.window)
    say_notes(results)
    if options.json:
        say(json.dumps(found, indent=2))
    else:
        say_errors("quantity", found)
    return 0
