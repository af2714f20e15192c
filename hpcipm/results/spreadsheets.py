"""The tables beside a result, for spreadsheets. Each is made from the result's file alone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpcipm.case import Case
from hpcipm.outputs.formulas import property_names, some_state
from hpcipm.outputs.monitors import HISTORY_COLUMNS
from hpcipm.results.files import NUMBERS_HEADER
from hpcipm.results.result import Result, group_in
from hpcipm.results.table import csv_of

#: The order of the statistics of a number or a chance. Any others follow.
_STATISTICS = (
    "mean variance probability low high standard_error resolution quantile quantile_low "
    "quantile_high sobol sobol_total"
)


def _ordered(group: Mapping[str, Any], order: Iterable[str]) -> Iterator[tuple[str, Any]]:
    """A file has its names by the alphabet."""
    names = dict.fromkeys(group)
    return ((name, group[name]) for name in dict.fromkeys([*order, *names]) if name in names)


def _histories(result: Result) -> Iterator[tuple[str, str, Mapping[str, Any]]]:
    case = result.case
    system = case.system(result.centroids.shape[1])
    with np.errstate(all="ignore"):
        quantities = [*system.quantities(some_state(system)), *property_names(case)]
    for name, probe in _ordered(group_in(result, "probes"), case.output.probes):
        for quantity, own in _ordered(probe, [*quantities, *case.output.fields]):
            yield name, quantity, own["history"]
    for kind, names in (("force", case.output.forces), ("number", case.output.numbers)):
        for name, own in _ordered(group_in(result, f"{kind}s"), names):
            yield name, kind, own["history"]


def history_csv(result: Result) -> str:
    """One line for each monitor, quantity and instant."""
    rows: list[Sequence[object]] = [["name", "quantity", *HISTORY_COLUMNS]]
    for name, quantity, history in _histories(result):
        for step, time, means, variances in zip(
            *(history[k] for k in HISTORY_COLUMNS), strict=True
        ):
            axes = ("_x", "_y", "_z") if np.ndim(means) else ("",)
            parts = zip(axes, np.ravel(means), np.ravel(variances), strict=False)
            rows += [[name, quantity + axis, step, time, *values] for axis, *values in parts]
    return csv_of(rows)


def answers_of(result: Result) -> list[tuple[str, dict[str, float]]]:
    """The statistics of each number, and then of each condition on numbers."""
    case, found = result.case, []
    levels = map(repr, case.output.quantiles)
    inner = ["mean", "variance", *levels, *case.joint.groups, *case.random]
    for group, names in (("numbers", case.output.numbers), ("chances", case.output.exceed)):
        for name, stored in _ordered(group_in(result, group), names):
            own: dict[str, float] = {}
            for key, item in _ordered(stored, _STATISTICS.split()):
                if isinstance(item, Mapping) and key != "history":
                    own |= {f"{key}/{part}": float(value) for part, value in _ordered(item, inner)}
                elif key not in ("history", "nodes"):
                    own |= {key: float(item)} | (
                        {"std": float(item**0.5)} if key == "variance" else {}
                    )
            found.append((name, own))
    return found


def answers_csv(result: Result) -> str:
    """One line for each statistic."""
    rows = [(name, *item) for name, own in answers_of(result) for item in own.items()]
    return csv_of([NUMBERS_HEADER, *rows])


def samples_heading(case: Case) -> list[str]:
    heading = [*_free(list(case.random), "input_", ["weight"]), "weight"]
    return heading + _free(list(case.output.numbers), "number_", heading)


def samples_csv(result: Result) -> str:
    """One line for each node. A failed sample comes last, with no weight and no numbers."""
    case = result.case
    paths = [*(f"quadrature/nodes/{name}" for name in case.random), "quadrature/weights"]
    paths += [f"numbers/{name}/nodes" for name in case.output.numbers]
    rows = np.column_stack([result[path] for path in paths]).tolist()
    if failed := case.sampling.failed:
        inputs = replace(case, sampling=replace(case.sampling, numbers=failed)).rule().values
        lost = np.column_stack([values.ravel() for values in inputs.values()]).tolist()
        rows += [[*row, 0.0, *["nan"] * len(case.output.numbers)] for row in lost]
    return csv_of([samples_heading(case), *rows])


def _free(names: list[str], prefix: str, taken: list[str]) -> list[str]:
    found: list[str] = []
    for name in names:
        own = name
        while own in (*taken, *found) or (own != name and own in names):
            own = prefix + own
        found.append(own)
    return found
