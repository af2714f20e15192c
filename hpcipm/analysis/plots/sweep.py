"""Errors against the value of one key."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from hpcipm.analysis.plots.common import plain


def sweep_figure(
    key: str, values: Sequence[object], quantity: str, rows: Sequence[Mapping[str, float]]
) -> Figure:
    figure = Figure((9.5, 6), layout="constrained")
    numeric = all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
    x = np.array([float(str(value)) if numeric else plain(str(value)) for value in values])
    order = np.argsort(x) if numeric else np.arange(len(x))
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
