"""Fields as curves in 1D and along boundaries or lines, and otherwise as maps."""

import contextlib
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from hpcipm.analysis.exact import exact_statistics
from hpcipm.analysis.measures import in_window
from hpcipm.analysis.plots.bands import band_figure, curve_csv
from hpcipm.analysis.plots.common import add_notes, instant, labels, panel_grid, plain
from hpcipm.analysis.plots.lines import curve
from hpcipm.analysis.plots.maps import map_figure
from hpcipm.analysis.plots.panels import Panel, panels_of
from hpcipm.analysis.plots.sides import STYLES, add_legend, arcs
from hpcipm.analysis.plots.views import View
from hpcipm.errors import InputError
from hpcipm.results.result import Result


def field_figure(
    results: Sequence[Result],
    fields: Sequence[str] = (),
    window: Sequence[float] = (),
    view: View | None = None,
) -> Figure:
    """`fields` are quantities, for their mean and variance, or paths such as "probability/NAME"."""
    view = view or View()
    shown, panels = _dimension_shown(results, window, view), panels_of(results, fields)
    if view.band:
        figure = band_figure(results, panels, window, view)
    elif results[0].centroids.shape[1] == 1:
        figure = _curves(results, panels, window)
    else:
        figure = (_traced_curves if shown == 1 else map_figure)(results, panels, window, view)
    add_notes(figure, results)
    return figure


def field_table(
    results: Sequence[Result], fields: Sequence[str], window: Sequence[float], view: View
) -> str:
    """What `field_figure` would draw as curves, as CSV."""
    if len(results) > 1:
        raise InputError("A CSV file holds the curves of one result. Give only one.")
    _dimension_shown(results, window, view._replace(band=True))
    return curve_csv(results[0], fields, window, view)


def _dimension_shown(results: Sequence[Result], window: Sequence[float], view: View) -> int:
    """Refuses flags that do not fit the results, or each other."""
    dimension, *others = dimensions = sorted({result.centroids.shape[1] for result in results})
    if others:
        mixed = " and ".join(f"{dimension}D" for dimension in dimensions)
        raise InputError(f"These results mix {mixed}. Plot them separately.")
    if view.cut and dimension < 3:
        raise InputError(f"--cut is for 3D results, and this one is {dimension}D. Leave it out.")
    if (view.boundaries or view.line) and dimension == 1:
        flag = "--line" if view.line else "--boundary"
        raise InputError(f"{flag} is for 2D and 3D results. Leave it out.")
    if view.line and (view.cut or view.boundaries):
        raise InputError("--line goes through the domain. Leave out --cut and --boundary.")
    if view.mirror and not all(r.case.equations.revolved for r in results):
        raise InputError("--mirror is for results with equations.axisymmetric. Leave it out.")
    shown = 1 if view.line else dimension - bool(view.cut) - bool(view.boundaries)
    if view.band and shown > 1:
        flags = "--boundary" + " with --cut" * (dimension == 3)
        raise InputError(f"A band or a CSV file needs a curve. Give --line, or {flags}.")
    if len(window) not in (0, 2, 2 * min(shown, 2)):
        raise InputError(
            "--window takes the two ends of the horizontal axis, and for a map also those of the "
            "vertical one."
        )
    return shown


def _names(results: Sequence[Result]) -> list[str]:
    return [f"{label}, {instant(r)}" for r, label in zip(results, labels(results), strict=True)]


def _curves(results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float]) -> Figure:
    exact = None
    with contextlib.suppress(InputError):
        exact = exact_statistics(results[0])._asdict()
    places = [result.centroids[:, 0] for result in results]
    shown = [in_window(x, window) for x in places]
    figure, grid = panel_grid(len(panels))
    for panel, axes in zip(panels, grid, strict=True):
        axes.set(xlabel="x", title=panel.title)
        for result, x, rows in zip(results, places, shown, strict=True):
            axes.plot(x[rows], panel.values(result)[rows], lw=1.2)
        if exact and panel.path[-1] in exact.get(panel.path[0], ()):
            axes.plot(places[0][shown[0]], panel.values(exact)[shown[0]], "k--", lw=1.0)
    drawn = figure.axes[0].lines
    figure.axes[0].legend(drawn, [*_names(results), "exact"][: len(drawn)], fontsize="small")
    return figure


def _traced_curves(
    results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float], view: View
) -> Figure:
    traces = [curve(result, view) for result in results]
    figure, grid = panel_grid(len(panels))
    for panel, axes in zip(panels, grid, strict=True):
        axes.set(xlabel=traces[0].axis, title=f"{panel.title} {plain(traces[0].caption)}")
        for k, (result, line) in enumerate(zip(results, traces, strict=True)):
            shown = in_window(line.places, window, line.axis)
            values = np.where(shown, panel.on(result, line), np.nan)
            for members, side in arcs(line):
                style = f"{'' if side else '.'}{STYLES[side]}C{k}"
                axes.plot(line.places[members], values[members], style, lw=1.2, ms=2)
    add_legend(figure.axes[0], _names(results), traces)
    return figure
