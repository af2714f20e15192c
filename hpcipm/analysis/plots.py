"""Pictures of results."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from hpcipm.analysis.exact import exact_statistics
from hpcipm.errors import InputError, suggestion
from hpcipm.results.names import hdf5_name, printable
from hpcipm.results.result import Result
from hpcipm.results.xdmf import FIELD_GROUPS


class Panel(NamedTuple):
    path: tuple[str, ...]
    component: int | None
    title: str

    def values(self, source: Any) -> Any:
        for name in self.path:
            source = source[name]
        return source if self.component is None else source[:, self.component]


def plain(text: str) -> str:
    """Matplotlib would read the text between two dollar signs as TeX."""
    return printable(text).replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, format=path.suffix[1:] or "png", dpi=130, bbox_inches="tight")
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot write {path}: {reason}. Choose another --output.") from None


def _leaves(group: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, item in group.items():
        yield from (
            _leaves(item, (*path, name)) if isinstance(item, Mapping) else [((*path, name), item)]
        )


def _panels(results: Sequence[Result], fields: Sequence[str]) -> list[Panel]:
    stored = [
        {
            path: item.shape
            for group in FIELD_GROUPS
            if group in result
            for path, item in _leaves(result[group], (group,))
        }
        for result in results
    ]
    shared = {"/".join(path): path for path in stored[0] if all(path in other for other in stored)}
    panels, first = [], results[0].case.equations.conserved_names[0]
    for field in fields or [first]:
        names = [field] if field in shared else [f"mean/{field}", f"variance/{field}"]
        if names[0] not in shared:
            choices = [
                name.removeprefix("mean/") for name in shared if not name.startswith("variance")
            ]
            raise InputError(
                f'"{field}" is not a field of every result. {suggestion(field, choices)}'
            )
        if len(names) == 2 and not any(result.case.random for result in results):
            names.pop()
        for path in map(shared.__getitem__, names):
            components, title = stored[0][path][1:], plain(" ".join(path))
            if components == (2,):
                panels += [Panel(path, k, f"{title}, {axis}") for k, axis in enumerate("xy")]
            else:
                panels.append(Panel(path, 0 if components else None, title))
    return panels


def field_figure(
    results: Sequence[Result], fields: Sequence[str] = (), window: Sequence[float] = ()
) -> Figure:
    """`fields` are quantities, for their mean and variance, or paths such as "probability/NAME"."""
    dimensions = {result.centroids.shape[1] for result in results}
    if len(dimensions) > 1:
        raise InputError("These results mix 1D and 2D. Plot them separately.")
    if len(window) not in (0, 2, 2 * min(dimensions)):
        raise InputError("--window takes the two ends of x, and in 2D also those of y.")
    x = results[0].centroids[:, 0]
    if window and not ((window[0] <= x) & (x <= window[1])).any():
        raise InputError(f"No cell is in the window. Choose from x = {x.min():g} to {x.max():g}.")
    return (_curves if dimensions == {1} else _maps)(results, _panels(results, fields), window)


def _labels(results: Sequence[Result]) -> list[str]:
    stems = [result.path.stem for result in results]
    names = stems if len(set(stems)) == len(stems) else [str(result.path) for result in results]
    return [
        plain(name)
        + (
            ""
            if result.status == "finished" or result.reason == "snapshot"
            else f" ({result.status})"
        )
        for name, result in zip(names, results, strict=True)
    ]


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
        curves = [
            (r, r, f"{label}, {_instant(r)}", {"lw": 1.2})
            for r, label in zip(results, _labels(results), strict=True)
        ]
        if exact and panel.path[0] in exact:
            curves.append((results[0], exact, "exact", {"lw": 1.0, "ls": "--", "color": "black"}))  # type: ignore[arg-type,dict-item]
        for result, source, _, style in curves:
            x = result.centroids[:, 0]
            shown = (window[0] <= x) & (x <= window[1]) if window else slice(None)
            axes.plot(x[shown], panel.values(source)[shown], **style)  # type: ignore[arg-type]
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
        for axes, result, field, label in zip(row, results, fields, _labels(results), strict=True):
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


def history_figure(results: Sequence[Result]) -> Figure:
    """Probes and forces with a band of one standard deviation, and the residual."""
    lines: dict[str, list[tuple[int, Any, Any, Any]]] = {}
    for index, result in enumerate(results):
        monitors = [
            (f"force on {name}", f"forces/{hdf5_name(name)}") for name in result.case.output.forces
        ]
        for name in result.case.output.probes:
            for quantity in result.case.equations.primitive_names:
                monitors.append((f"{quantity} at {name}", f"probes/{hdf5_name(name)}/{quantity}"))
        for title, path in (monitor for monitor in monitors if monitor[1] in result):
            history = result[f"{path}/history"]
            x = history["step" if result.case.time.steady else "time"]
            mean, deviation = (
                history["mean"].reshape(len(x), -1),
                np.sqrt(history["variance"]).reshape(len(x), -1),
            )
            for k, axis in enumerate([", x", ", y"] if mean.shape[1] == 2 else [""]):
                lines.setdefault(plain(title) + axis, []).append(
                    (index, x, mean[:, k], deviation[:, k])
                )
        if "residual" in result:
            lines.setdefault("residual", []).append(
                (index, 1 + np.arange(len(result["residual"])), result["residual"], 0)
            )
    if not lines:
        raise InputError("There is no history. Set output.probes or output.forces, and run again.")

    columns = min(len(lines), 3 if len(lines) != 4 else 2)
    rows = -(-len(lines) // columns)
    figure = Figure((4.2 * columns + 0.5, 3 * rows + 0.3), layout="constrained")
    figure.suptitle("mean ± one standard deviation", fontsize="medium")
    for place, (title, curves) in enumerate(lines.items(), 1):
        axes = figure.add_subplot(
            rows, columns, place, title=title, yscale="log" if title == "residual" else "linear"
        )
        axes.set_xlabel("step" if results[0].case.time.steady else "time")
        for index, x, mean, deviation in curves:
            axes.plot(x, mean, color=f"C{index}", lw=1.2)
            axes.fill_between(
                x, mean - deviation, mean + deviation, color=f"C{index}", alpha=0.25, lw=0
            )
        if place == 1:
            axes.legend(
                axes.lines, [_labels(results)[index] for index, *_ in curves], fontsize="small"
            )
    return figure


def sweep_figure(
    key: str, values: Sequence[Any], quantity: str, rows: Sequence[Mapping[str, float]]
) -> Figure:
    figure = Figure((9.5, 6), layout="constrained")
    numeric = all(
        isinstance(value, int | float) and not isinstance(value, bool) for value in values
    )
    x = np.array([float(value) if numeric else plain(str(value)) for value in values])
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
