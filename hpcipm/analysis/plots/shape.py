"""The shape of a boundary under a deformation, with its band."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcipm.analysis.measures import in_window
from hpcipm.analysis.plots.bands import draw_band
from hpcipm.analysis.plots.common import add_notes, labels, plain
from hpcipm.analysis.plots.sides import STYLES, across, add_legend, arcs
from hpcipm.analysis.plots.views import AXES, Trace, View, trace
from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.results.responses import Responses
from hpcipm.results.result import Result

_LEVELS = 0.05, 0.95


def shape_figure(results: Sequence[Result], window: Sequence[float], view: View) -> Figure:
    """The mean shape to scale, and below it how far the surface strays along its normal."""
    for result in results:
        _check(result, view)
    lines = [trace(result, view) for result in results]
    figure = Figure((7.5, 6), layout="constrained")
    outline, straying = figure.subplots(2, sharex=True)
    levels = sorted(results[0].case.output.quantiles)
    ends = (levels[0], levels[-1]) if len(levels) > 1 else _LEVELS
    for k, (result, line) in enumerate(zip(results, lines, strict=True)):
        edges = Responses(result).offsets_of_faces(line.cells, np.asarray(line.normals), ends)
        edges[:, ~in_window(line.places, window, line.axis)] = np.nan
        _draw(outline, straying, line, edges, f"C{k}")
    band = " to ".join(f"{100 * level:g}%" for level in ends)
    outline.set(ylabel=AXES[across(lines[0])], title=f"shape {plain(lines[0].caption)}")
    outline.set_aspect("equal", "datalim")
    straying.set(xlabel=lines[0].axis, title="distance from the mean shape, away from the fluid")
    add_legend(outline, [f"{label}: mean, {band}" for label in labels(results)], lines)
    add_notes(figure, results)
    return figure


def _check(result: Result, view: View) -> None:
    if "surface/middles_at_nodes" not in result:
        raise InputError(f"{result.path} has a fixed shape. Give its case a [deformation].")
    dimension = result.centroids.shape[1]
    if dimension == 1:
        raise InputError("A 1D mesh has no shape to draw. Ask for average(x, BOUNDARY) instead.")
    if not view.boundaries or (dimension == 3) != bool(view.cut):
        raise InputError("--shape draws a curve. Give --boundary, and in 3D also --cut.")


def _draw(outline: Axes, straying: Axes, line: Trace, edges: Floats, colour: str) -> None:
    plane, normals = [AXES.index(line.axis), across(line)], np.asarray(line.normals)
    for members, side in arcs(line):
        members = members[np.isfinite(edges[0, members])]
        middle = line.points[members][:, plane]
        low, high = middle + edges[:, members, None] * normals[members][:, plane]
        outline.plot(*middle.T, STYLES[side], color=colour, lw=1.2)
        outline.fill(*np.vstack([low, high[::-1]]).T, color=colour, alpha=0.25, lw=0)
        curves = np.vstack([np.zeros(len(members)), edges[:, members]])
        draw_band(straying, line.places[members], curves, colour, STYLES[side])
