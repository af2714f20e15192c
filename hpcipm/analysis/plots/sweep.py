"""Numbers or errors against the value of one key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcipm.analysis.plots.common import add_notes, panel_grid, plain
from hpcipm.arrays import Integers
from hpcipm.results.result import Result


def _places(values: Sequence[object]) -> tuple[Any, Integers, bool]:
    """On the axis, their order there, and whether they are numbers."""
    numeric = all(isinstance(v, int | float) and not isinstance(v, bool) for v in values)
    x = np.array([float(str(value)) if numeric else plain(str(value)) for value in values])
    return x, np.argsort(x) if numeric else np.arange(len(x)), numeric


def polar_figure(key: str, rows: Sequence[Mapping[str, Any]], results: Sequence[Result]) -> Figure:
    """A number's band is between its outermost quantiles, and a probability's is its bracket."""
    names = list(dict.fromkeys(row["number"] for row in rows))
    figure, grid = panel_grid(len(names))
    for name, axes in zip(names, grid, strict=True):
        own = [row for row in rows if row["number"] == name]
        x, order, _ = _places([row[key] for row in own])
        levels = sorted(
            (k for k in own[0] if k.startswith("quantile/")), key=lambda k: float(k[9:])
        )
        if "probability" in own[0]:
            columns, title = ("probability", "low", "high"), "probability, with its bracket"
        elif len(levels) > 1:
            columns = "mean", levels[0], levels[-1]
            title = "mean, " + " to ".join(f"{100 * float(level[9:]):g}%" for level in columns[1:])
        else:
            own = [
                r | {"low": r["mean"] - r["std"], "high": r["mean"] + r["std"]}
                for r in map(dict, own)
            ]
            columns, title = ("mean", "low", "high"), "mean ± standard deviation"
        middle, low, high = (np.array([row.get(c, np.nan) for row in own])[order] for c in columns)
        axes.plot(x[order], middle, "o-", ms=3)
        axes.fill_between(x[order], low, high, alpha=0.25, lw=0)
        axes.set(xlabel=plain(key), title=f"{plain(name)}: {title}")
    add_notes(figure, results)
    return figure


def sweep_figure(
    key: str, values: Sequence[object], quantity: str, rows: Sequence[Mapping[str, float]]
) -> Figure:
    figure = Figure((9.5, 6), layout="constrained")
    x, order, numeric = _places(values)
    titles = {
        "l1_mean": "L1 error of the mean",
        "l1_variance": "L1 error of the variance",
        "delta_mean": "δ_E",
        "delta_variance": "δ_Var",
    }
    for axes, (measure, title) in zip(figure.subplots(2, 2).flat, titles.items(), strict=True):
        axes.plot(x[order], np.array([row[measure] for row in rows])[order], "o-")
        axes.set(xlabel=plain(key), title=f"{title} ({quantity})")
        if numeric and x.min() >= 0 and x.max() > 20 * (smallest := x[x > 0].min(initial=np.inf)):
            if x.min() > 0:
                axes.set_xscale("log")
            else:
                axes.set_xscale("symlog", linthresh=smallest)
            axes.tick_params(which="minor", labelbottom=False)
    return figure
