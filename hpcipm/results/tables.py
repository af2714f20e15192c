"""The tables beside a result, for spreadsheets."""

import csv
import io
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from hpcipm.case import Case
from hpcipm.names import csv_text, user_name
from hpcipm.outputs.answers import Answers
from hpcipm.outputs.monitors import HISTORY_COLUMNS
from hpcipm.results.files import NUMBERS_HEADER


def history_csv(arrays: Mapping[str, ArrayLike]) -> str:
    """One line for each monitor, quantity and instant."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["name", "quantity", *HISTORY_COLUMNS])
    for path in (
        name.removesuffix("/history/step") for name in arrays if name.endswith("/history/step")
    ):
        _, name, quantity = (*path.split("/"), path.partition("s/")[0])[:3]
        columns = (np.asarray(arrays[f"{path}/history/{key}"]) for key in HISTORY_COLUMNS)
        for step, time, means, variances in zip(*columns, strict=True):
            axes = ("_x", "_y", "_z") if np.ndim(means) else ("",)
            for axis, mean, variance in zip(
                axes, np.ravel(means), np.ravel(variances), strict=False
            ):
                table.writerow(
                    [csv_text(user_name(name)), quantity + axis, step, time, mean, variance]
                )
    return text.getvalue()


def answers_csv(answers: Answers) -> str:
    """One line for each statistic."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(NUMBERS_HEADER)
    for path, found in answers.items():
        name = csv_text(user_name(path.partition("/")[2]))
        for statistic, value in found.items():
            table.writerow([name, statistic, float(value)])
            if statistic == "variance":
                table.writerow([name, "std", float(np.sqrt(value))])
    return text.getvalue()


def samples_heading(case: Case) -> list[str]:
    heading = [*_free(list(case.random), "input_", ["weight"]), "weight"]
    return heading + _free(list(case.output.numbers), "number_", heading)


def samples_csv(case: Case, arrays: Mapping[str, ArrayLike]) -> str:
    """One line for each node. A failed sample comes last, with no weight and no numbers."""
    names, numbers = list(case.random), list(case.output.numbers)
    heading = samples_heading(case)
    paths = [*(f"quadrature/nodes/{name}" for name in names), "quadrature/weights"]
    paths += [f"numbers/{name}/nodes" for name in numbers]
    text = io.StringIO()
    table = csv.writer(text)
    table.writerows([heading, *np.column_stack([arrays[path] for path in paths]).tolist()])
    if failed := case.sampling.failed:
        inputs = replace(case, sampling=replace(case.sampling, numbers=failed)).rule().values
        rows = np.column_stack([values.ravel() for values in inputs.values()]).tolist()
        table.writerows([*row, 0.0, *["nan"] * len(numbers)] for row in rows)
    return text.getvalue()


def _free(names: list[str], prefix: str, taken: list[str]) -> list[str]:
    found: list[str] = []
    for name in names:
        own = name
        while own in (*taken, *found) or (own != name and own in names):
            own = prefix + own
        found.append(own)
    return found
