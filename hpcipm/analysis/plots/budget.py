"""An error budget."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hpcipm.analysis.plots.common import plain
from hpcipm.arrays import Floats

_LEAST_SHARE = 1e-5


def budget_figure(labels: Sequence[str], sources: Sequence[str], shares: Floats) -> Figure:
    """`shares` is labels x sources. A source that is not known has a question mark."""
    figure = Figure((8, 1.2 + 0.55 * len(labels)), layout="constrained")
    axes, height = figure.subplots(), 0.8 / len(sources)
    for k, (source, own) in enumerate(zip(sources, shares.T, strict=True)):
        places = np.arange(len(labels)) - 0.4 + (k + 0.5) * height
        axes.barh(places, np.nan_to_num(own), height, label=source)
        for place in places[np.isnan(own)]:
            axes.text(1.2 * _LEAST_SHARE, place, "?", color=f"C{k}", va="center")
    axes.set_yticks(range(len(labels)), [*map(plain, labels)])
    axes.set_xlim(_LEAST_SHARE, 2 * float(np.nanmax(shares, initial=0.05)))
    axes.set(xscale="log", xlabel="error over the value", title="error budget")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))
    axes.invert_yaxis()
    axes.grid(axis="x", alpha=0.3)
    figure.legend(loc="outside lower center", ncols=len(sources), fontsize="small")
    return figure
