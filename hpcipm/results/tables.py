"""The tables beside a result, for spreadsheets."""

import csv
import io
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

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
