"""A quantity along a curve with its spread, as a picture or as a table."""

import csv
import io
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcipm.analysis.measures import in_window
from hpcipm.analysis.plots.common import instant, labels, panel_grid, plain
from hpcipm.analysis.plots.lines import curve, pieces
from hpcipm.analysis.plots.panels import Panel, panels_of
from hpcipm.analysis.plots.sides import STYLES, add_legend, arcs, sides_of
from hpcipm.analysis.plots.views import AXES, Trace, View
from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.names import csv_text
from hpcipm.results.responses import Responses
from hpcipm.results.result import Result


def band_figure(
    results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float], view: View
) -> Figure:
    if not (means := [panel for panel in panels if panel.path[0] == "mean"]):
        raise InputError("--band draws a quantity with its spread. Name one, as in --field mach.")
    lines = [curve(result, view) for result in results]
    figure, grid = panel_grid(len(means))
    for panel, axes in zip(means, grid, strict=True):
        names = []
        for k, (result, line, label) in enumerate(
            zip(results, lines, labels(results), strict=True)
        ):
            meaning, curves = _band(result, panel, line)
            values = np.where(in_window(line.places, window, line.axis), curves, np.nan)
            for members, side in arcs(line):
                draw_band(axes, line.places[members], values[:, members], f"C{k}", STYLES[side])
            names.append(f"{label}, {instant(result)}: mean{meaning}")
        name = panel.title.removeprefix("mean of ")
        axes.set(xlabel=lines[0].axis, title=f"{name} {plain(lines[0].caption)}")
        axes.yaxis.set_inverted(name.lower() == "cp")  # suction is drawn upwards
    add_legend(figure.axes[0], names, lines)
    return figure


def _band(result: Result, mean: Panel, line: Trace) -> tuple[str, list[Floats]]:
    """The mean, and the outermost quantiles or else one standard deviation to each side."""
    name, middle = mean.path[1], mean.on(result, line)
    levels = sorted(result.case.output.quantiles)
    if len(levels) > 1 and "quantile" in result:
        ends = levels[0], levels[-1]
        edges = [mean._replace(path=("quantile", repr(p), name)).on(result, line) for p in ends]
        return ", " + " to ".join(f"{100 * level:g}%" for level in ends), [middle, *edges]
    std = np.sqrt(mean._replace(path=("variance", name)).on(result, line))
    return " ± standard deviation" * bool(result.case.random), [middle, middle - std, middle + std]


def draw_band(axes: Axes, places: Floats, values: Floats, colour: str, style: str) -> None:
    """`values` are the mean and the band's edges. A band that doubled back would have holes."""
    axes.plot(places, values[0], style if len(places) > 1 else ".", color=colour, lw=1.2)
    turns = [0, *(np.flatnonzero(np.diff(np.diff(places) > 0)) + 1), len(places)]
    for part in map(slice, turns, np.add(turns[1:], 1)):
        axes.fill_between(places[part], *values[1:, part], color=colour, alpha=0.25, lw=0)


def curve_csv(result: Result, fields: Sequence[str], window: Sequence[float], view: View) -> str:
    """A line for each face or cell. A quantity has a column for each of its statistics."""
    line, paths = curve(result, view), []
    for field in fields or result.case.equations.conserved_names[:1]:
        paths.append(field)
        on_wall = "surface/wall" in result and ("mean", field) in Responses(result).wall_paths
        for group in ("quantile", "sobol", "sobol_total"):
            if (field in result.mean or (on_wall and group == "quantile")) and group in result:
                paths += [f"{group}/{key}/{field}" for key in result[group]]
    columns = dict(zip(AXES, line.points.T, strict=False)) | {line.axis: line.places}
    for panel in panels_of([result], paths):
        is_vector = panel.component is not None and result.centroids.shape[1] > 1
        name = "/".join(panel.path) + f"_{AXES[panel.component or 0]}" * is_vector
        columns[name] = panel.on(result, line)
        if panel.path[0] == "variance":
            columns[name.replace("variance", "std", 1)] = np.sqrt(columns[name])
    if (sides := sides_of(line)).any():
        columns["side"] = 1.0 * sides
    text, shown = io.StringIO(), in_window(line.places, window, line.axis)
    table, rows = csv.writer(text), np.column_stack(list(columns.values()))
    table.writerow(["piece", *map(csv_text, columns)])
    for number, piece in enumerate(pieces(line), 1):
        table.writerows([number, *row] for row in rows[piece[shown[piece]]].tolist())
    return text.getvalue()
