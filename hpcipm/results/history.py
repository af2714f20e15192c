"""The histories of probes, forces and numbers as a table for spreadsheets."""

import csv
import io
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from hpcipm.results.names import csv_text, user_name


def history_csv(arrays: Mapping[str, ArrayLike]) -> str:
    """One line for each monitor, quantity and instant."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["name", "quantity", "step", "time", "mean", "variance"])
    for path in (
        name.removesuffix("/history/step") for name in arrays if name.endswith("/history/step")
    ):
        _, name, quantity = (*path.split("/"), path.partition("s/")[0])[:3]
        columns = (
            np.asarray(arrays[f"{path}/history/{key}"])
            for key in ("step", "time", "mean", "variance")
        )
        for step, time, means, variances in zip(*columns, strict=True):
            axes = ("_x", "_y", "_z") if np.ndim(means) else ("",)
            for axis, mean, variance in zip(
                axes, np.ravel(means), np.ravel(variances), strict=False
            ):
                table.writerow(
                    [csv_text(user_name(name)), quantity + axis, step, time, mean, variance]
                )
    return text.getvalue()
