"""Fields as curves in 1D and as maps in 2D."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hpcipm.analysis.exact import exact_statistics
from hpcipm.analysis.measures import in_window
from hpcipm.analysis.plots.common import add_notes, labels
from hpcipm.analysis.plots.panels import Panel, panels_of
from hpcipm.errors import InputError
from hpcipm.results.result import Result


def field_figure(
    results: Sequence[Result], fields: Sequence[str] = (), window: Sequence[float] = ()
) -> Figure:
    """`fields` are quantities, for their mean and variance, or paths such as "probability/NAME"."""
    dimensions = {result.centroids.shape[1] for result in results}
    if len(dimensions) > 1:
        raise InputError("These results mix 1D and 2D. Plot them separately.")
    if len(window) not in (0, 2, 2 * min(dimensions)):
        raise InputError("--window takes the two ends of x, and in 2D also those of y.")
    in_window(results[0].centroids[:, 0], window)
    figure = (_curves if dimensions == {1} else _maps)(results, panels_of(results, fields), window)
    add_notes(figure, results)
    return figure


def _instant(result: Result) -> str:
    return f"step {result.step}" if result.case.time.steady else f"t = {result.time:.4g}"


def _curves(results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float]) -> Figure:
    exact = None
    with contextlib.suppress(InputError):
        exact = exact_statistics(results[0])._asdict()
    columns = min(len(panels), 2)
    rows = -(-len(panels) // columns)
    figure = Figure((5.2 * columns, 3.7 * rows), layout="constrained")
    for index, panel in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, index, xlabel="x", title=panel.title)
        curves: list[tuple[Result, Any, str, dict[str, Any]]] = [
            (result, result, f"{label}, {_instant(result)}", {"lw": 1.2})
            for result, label in zip(results, labels(results), strict=True)
        ]
        if exact and panel.path[0] in exact:
            curves.append((results[0], exact, "exact", {"lw": 1.0, "ls": "--", "color": "black"}))
        for result, source, _, style in curves:
            x = result.centroids[:, 0]
            shown = in_window(x, window)
            axes.plot(x[shown], panel.values(source)[shown], **style)
        if index == 1:
            axes.legend(axes.lines, [label for _, _, label, _ in curves], fontsize="small")
    return figure


def _maps(results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float]) -> Figure:
    points = results[0]["mesh/points"]
    extent = np.array([points.min(axis=0), points.max(axis=0)]).T.ravel()[:4]
    extent[: len(window)] = window
    x0, x1, y0, y1 = extent
    if x0 >= x1 or y0 >= y1:
        raise InputError("--window is empty. Put the lower end of each range first.")
    width, aspect = (
        7.0 if len(results) == 1 else 4.6,
        float(np.clip((y1 - y0) / (x1 - x0), 0.15, 1.2)),
    )
    width = min(width, 3.6 / aspect)
    figure = Figure(
        (width * len(results) + 1.6, (width * aspect + 0.65) * len(panels)), layout="constrained"
    )
    grid = figure.subplots(len(panels), len(results), squeeze=False, sharex=True, sharey=True)
    for row, panel in zip(grid, panels, strict=True):
        fields, visible = [panel.values(result) for result in results], []
        for result, field in zip(results, fields, strict=True):
            inside = ((result.centroids >= (x0, y0)) & (result.centroids <= (x1, y1))).all(axis=1)
            visible.append(field[inside] if inside.any() else field)
        scale = min(map(np.nanmin, visible)), max(map(np.nanmax, visible))
        for axes, result, field, label in zip(row, results, fields, labels(results), strict=True):
            cells = result["mesh/cells"]
            polygons = result["mesh/points"][np.where(cells < 0, cells[:, :1], cells), :2]
            colours = "viridis" if panel.path[0] in ("mean", "quantile") else "magma"
            image = PolyCollection(
                polygons, array=field, cmap=colours, antialiased=False, lw=0, rasterized=True
            )
            image.set_clim(*scale)
            axes.add_collection(image)
            axes.set(xlim=(x0, x1), ylim=(y0, y1), aspect="equal")
            axes.set_title(f"{label}: {panel.title}, {_instant(result)}", fontsize="medium")
        figure.colorbar(image, cax=row[-1].inset_axes((1.02, 0, 0.025, 1)))
    return figure
