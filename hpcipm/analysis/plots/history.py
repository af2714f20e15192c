"""Probes, forces, numbers and the residual over time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from hpcipm.analysis.plots.common import labels, plain
from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.names import hdf5_name
from hpcipm.results.result import Result


class _Curve(NamedTuple):
    result: int  # its place among those drawn
    x: Floats
    mean: Floats
    deviation: Floats | float


def _settled_range(curves: Sequence[_Curve]) -> tuple[float, float] | None:
    """The start of a steady run is no physics, and would flatten the rest."""
    edges = [
        (mean + sign * std)[max(len(x) // 10, min(2, len(x) - 1)) :]
        for _, x, mean, std in curves
        for sign in (-1, 1)
    ]
    low, high = min(map(np.min, edges)), max(map(np.max, edges))
    return (low - 0.2 * (high - low), high + 0.2 * (high - low)) if high > low else None


def history_figure(results: Sequence[Result]) -> Figure:
    """Monitored values with a band of one standard deviation, and the residual."""
    lines: dict[str, list[_Curve]] = {}
    for index, result in enumerate(results):
        monitors = [
            (f"force on {name}", f"forces/{hdf5_name(name)}") for name in result.case.output.forces
        ]
        monitors += [(name, f"numbers/{name}") for name in result.case.output.numbers]
        for name in result.case.output.probes:
            for quantity in result.case.equations.primitive_names:
                monitors.append((f"{quantity} at {name}", f"probes/{hdf5_name(name)}/{quantity}"))
        for title, path in (monitor for monitor in monitors if monitor[1] in result):
            history = result[f"{path}/history"]
            x = history[result.case.course.axis]
            mean, variance = (history[key].reshape(len(x), -1) for key in ("mean", "variance"))
            suffixes = [", x", ", y", ", z"][: mean.shape[1]] if mean.shape[1] > 1 else [""]
            for k, axis in enumerate(suffixes):
                lines.setdefault(plain(title) + axis, []).append(
                    _Curve(index, x, mean[:, k], np.sqrt(variance[:, k]))
                )
        if "residual" in result:
            lines.setdefault("residual", []).append(
                _Curve(index, 1.0 + np.arange(len(result["residual"])), result["residual"], 0)
            )
    if not lines:
        raise InputError(
            "There is no history. Set output.probes, forces or numbers, and run again."
        )

    columns = min(len(lines), 3 if len(lines) != 4 else 2)
    rows = -(-len(lines) // columns)
    figure = Figure((4.2 * columns + 0.5, 3 * rows + 0.3), layout="constrained")
    figure.suptitle("mean ± one standard deviation", fontsize="medium")
    for place, (title, curves) in enumerate(lines.items(), 1):
        axes = figure.add_subplot(
            rows, columns, place, title=title, yscale="log" if title == "residual" else "linear"
        )
        axes.set_xlabel(results[0].case.course.axis)
        for index, x, mean, deviation in curves:
            axes.plot(x, mean, color=f"C{index}", lw=1.2)
            axes.fill_between(
                x, mean - deviation, mean + deviation, color=f"C{index}", alpha=0.25, lw=0
            )
        axes.locator_params(axis="x", nbins=5)
        if title != "residual" and not results[0].case.course.has_time:
            axes.set_ylim(_settled_range(curves))
        if place == 1:
            axes.legend(
                axes.lines, [labels(results)[index] for index, *_ in curves], fontsize="small"
            )
    return figure
