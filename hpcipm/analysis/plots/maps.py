"""Fields in colour, on the cells of a 2D mesh or on a surface in a 3D one."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hpcipm.analysis.plots.common import instant, labels, plain
from hpcipm.analysis.plots.panels import Panel
from hpcipm.analysis.plots.views import Sheet, View, default_cut, sheets
from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.results.result import Result

_ASPECTS = 0.12, 6.0  # a more slender domain is drawn wider than it is
_TITLE_INCHES = 2.2  # the least room for a title
_LETTERS_PER_INCH = 11


def map_figure(
    results: Sequence[Result], panels: Sequence[Panel], window: Sequence[float], view: View
) -> Figure:
    """The maps of one panel stand side by side, and share a colour scale."""
    if results[0].centroids.shape[1] == 3 and not (view.cut or view.boundaries):
        view = view._replace(cut=default_cut(results[0]))
    columns = [
        (result, sheet, f"{label}, {instant(result)}")
        for result, label in zip(results, labels(results), strict=True)
        for sheet in sheets(result, view)
    ]
    limits = _limits(columns[0][1], window)
    (x0, x1), (y0, y1) = limits
    aspect = float(np.clip((y1 - y0) / (x1 - x0), *_ASPECTS))
    width = min(7.0 if len(columns) == 1 else 4.6, (3.6 if aspect < 2 else 4.8) / aspect)
    room = max(width, _TITLE_INCHES)
    abreast = min(len(panels), 4) if len(columns) == 1 and aspect > 1.5 else 1
    rows = -(-len(panels) // abreast)
    size = abreast * ((room + 0.3) * len(columns) + 1.4), rows * (width * aspect + 1.1)
    figure = Figure(size, layout="constrained")
    grid = figure.add_gridspec(rows, abreast * len(columns))

    for index, panel in enumerate(panels):
        fields = [panel.on(result, sheet) for result, sheet, _ in columns]
        visible = np.concatenate(
            [_within(limits, c[1], field) for c, field in zip(columns, fields, strict=True)]
        )
        colours = "viridis" if panel.path[0] in ("mean", "quantile") else "magma"
        for place, ((_, sheet, label), field) in enumerate(zip(columns, fields, strict=True)):
            axes = figure.add_subplot(grid[index * len(columns) + place])
            image = PolyCollection(
                sheet.polygons,  # type: ignore[arg-type]  # an array is the fast form
                array=field,
                cmap=colours,
                antialiased=False,
                lw=0,
                rasterized=True,
            )
            image.set_clim(np.nanmin(visible), np.nanmax(visible))
            axes.add_collection(image)
            axes.set(xlim=(x0, x1), ylim=(y0, y1), box_aspect=aspect)
            _label_axes(axes, sheet, width, leftmost=place == 0)
            lines = [f"{panel.title} {plain(sheet.caption)}", label]
            letters = int(_LETTERS_PER_INCH * room)
            title = "\n".join(textwrap.fill(line, letters) for line in lines)
            axes.set_title(title, fontsize="medium", pad=9)
        bar = axes.inset_axes((1 + 0.12 / width, 0, 0.15 / width, 1))
        figure.colorbar(image, cax=bar, format=_number_format(*image.get_clim()))
    return figure


def _limits(sheet: Sheet, window: Sequence[float]) -> Floats:
    """2 x 2: the ends of the horizontal and of the vertical axis."""
    limits = np.stack([sheet.polygons.min(axis=(0, 1)), sheet.polygons.max(axis=(0, 1))], axis=1)
    low, high = limits.T.copy()
    limits.flat[: len(window)] = window
    if not (np.isfinite(limits).all() and (limits[:, 0] < limits[:, 1]).all()):
        raise InputError("--window is empty. Put the lower end of each range first.")
    for axis in np.flatnonzero((limits[:, 1] <= low) | (limits[:, 0] >= high)):
        raise InputError(
            f"No cell is in the window. Choose from {sheet.axes[axis]} = {low[axis]:g} to "
            f"{high[axis]:g}."
        )
    return limits


def _within(limits: Floats, sheet: Sheet, field: Floats) -> Floats:
    """The values that the window shows, and that therefore set the colour scale."""
    middles = sheet.polygons.mean(axis=1)
    inside = ((middles >= limits[:, 0]) & (middles <= limits[:, 1])).all(axis=1)
    return field[inside] if inside.any() else field


def _label_axes(axes: Axes, sheet: Sheet, width: float, leftmost: bool) -> None:
    """With no more ticks than fit into `width` inches."""
    axes.set_xlabel(sheet.axes[0], loc="center" if width > 1.5 else "left")  # clear of an offset
    axes.set_ylabel(sheet.axes[1] if leftmost else "")
    axes.tick_params(labelleft=leftmost)
    bins = int(np.clip(width / 0.7, 1, 9))
    axes.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 2.5, 5, 10], min_n_ticks=1))


def _number_format(low: float, high: float) -> str:
    """Enough digits to tell the ticks apart. A common factor would run into the title."""
    closeness = max(abs(low), abs(high)) / (high - low) if high > low else 1.0
    return f"%.{min(15, max(6, 3 + int(np.log10(closeness))))}g"
