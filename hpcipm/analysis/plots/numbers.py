"""A number's distribution, its response to each input, and its Sobol indices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcipm.analysis.plots.common import add_notes, instant, labels, plain
from hpcipm.arrays import Floats
from hpcipm.errors import InputError, suggestion
from hpcipm.outputs.answers import plus_minus
from hpcipm.results.responses import Responses
from hpcipm.results.result import Result
from hpcipm.statistics.response import VALUE
from hpcipm.statistics.rules import estimator_for

_MOST_INPUTS = 10
_MOST_DOTS = 1024
_BINS = 16


class _Samples(NamedTuple):
    """Equally likely."""

    inputs: dict[str, Floats]
    values: Floats


def number_figure(results: Sequence[Result], names: Sequence[str]) -> Figure:
    """One block of panels for each number. The inputs that matter most come first."""
    for result in results:
        for name in names:
            _check(result, name)
    count = min(len(results[0].case.joint.groups), _MOST_INPUTS)
    panels = 2 + count + (count > 1)
    columns = panels if panels < 5 else 3 if panels < 7 else 4 if panels < 13 else 5
    rows = -(-panels // columns)
    figure = Figure((3.6 * columns, (2.9 * rows + 0.5) * len(names)), layout="constrained")
    blocks = figure.subfigures(len(names), squeeze=False)[:, 0]
    for name, block in zip(names, blocks, strict=True):
        shares = results[0][f"numbers/{name}/sobol_total"]
        inputs = sorted(results[0].case.joint.groups, key=lambda key: -round(shares[key], 3))[
            :count
        ]
        density, cumulative, *rest = (
            block.add_subplot(rows, columns, k + 1) for k in range(panels)
        )
        if count > 1:
            _draw_indices(rest.pop(0), results, name, inputs)
        for k, (result, label) in enumerate(zip(results, labels(results), strict=True)):
            (samples, dense), colour = _samples(result, name), f"C{k}"
            _draw_distribution(density, cumulative, samples.values, colour)
            cumulative.lines[-1].set_label(f" {label}, {instant(result)}")
            for axes, key in zip(rest, inputs, strict=True):
                if variable := _leading_variable(result, dense, key):
                    _draw_response(axes, samples, dense, variable, colour)
                axes.set(xlabel=variable or key, ylabel=name, title=f"response to {key}")
        density.set(xlabel=name, title="probability density")
        cumulative.set(xlabel=name, title="probability below", ylim=(0, 1))
        cumulative.legend(fontsize="small")
        for axes in (density, cumulative, *rest):
            axes.locator_params(axis="x", nbins=4)
        mean, variance = (results[0][f"numbers/{name}/{key}"] for key in ("mean", "variance"))
        block.suptitle(f"{name} = {plus_minus(mean, variance)}")
    add_notes(figure, results)
    return figure


def _check(result: Result, name: str) -> None:
    if not (known := result.case.output.numbers):
        raise InputError(f"{result.path} has no numbers. Set output.numbers, and run again.")
    if name not in known:
        raise InputError(f'{result.path} has no number "{name}". {suggestion(name, known)}')
    if f"numbers/{name}/sobol" not in result:
        why = "is undefined there" if result.case.random else "has no random inputs there"
        raise InputError(f"{result.path}: {name} {why}, so it has no distribution. Try --history.")


def _samples(result: Result, name: str) -> tuple[_Samples, _Samples]:
    """Those to show, and enough for a smooth mean. A sample set shows only what it computed."""
    rule, nodal = result.case.rule(), result[f"numbers/{name}/nodes"]
    number = Responses(result).of_number(name)
    points, values = estimator_for(result.case, rule).equally_likely(number, VALUE)
    dense = _Samples(rule.joint.values(points), values[:, 0])
    own = _Samples({key: values.ravel() for key, values in rule.values.items()}, nodal)
    return (own if result.case.is_sampled else dense), dense


def _leading_variable(result: Result, samples: _Samples, key: str) -> str | None:
    """The input itself, or of a random field the amplitude that the number follows most."""
    names = [[*result.case.random][k] for k in result.case.joint.groups.get(key, ())]
    deviations = samples.values - samples.values.mean()
    return max(names, key=lambda name: abs(samples.inputs[name] @ deviations), default=None)


def _draw_distribution(density: Axes, cumulative: Axes, values: Floats, colour: str) -> None:
    if np.ptp(values) > 1e-12 * abs(values).max():
        bins = round(2 * len(values) ** (1 / 3))
        density.hist(values, bins, density=True, color=colour, alpha=0.6)
    else:
        density.axvline(values[0], color=colour)
    cumulative.plot(np.sort(values), (np.arange(len(values)) + 0.5) / len(values), color=colour)
    cumulative.grid(True, alpha=0.3)


def _draw_response(axes: Axes, samples: _Samples, dense: _Samples, key: str, colour: str) -> None:
    """With several inputs, the line is the mean over the others."""
    x, y = dense.inputs[key], dense.values
    order = np.argsort(x, kind="stable")
    if len(samples.inputs) == 1:
        axes.plot(x[order], y[order], color=colour)
        return
    dots = samples.inputs[key][:_MOST_DOTS], samples.values[:_MOST_DOTS]
    axes.plot(*dots, ".", ms=2, color=colour, alpha=0.3)
    bins = np.array_split(order, _BINS)
    axes.plot([x[b].mean() for b in bins], [y[b].mean() for b in bins], color=colour, lw=2)


def _draw_indices(axes: Axes, results: Sequence[Result], name: str, inputs: Sequence[str]) -> None:
    height = 0.8 / len(results)
    for k, result in enumerate(results):
        places = np.arange(len(inputs)) - 0.4 + (k + 0.5) * height
        for group, label, alpha in (("sobol_total", "total", 0.35), ("sobol", "alone", 1.0)):
            shares = [result[f"numbers/{name}/{group}"].get(key, 0.0) for key in inputs]
            axes.barh(places, shares, height, color=f"C{k}", alpha=alpha, label=label * (k == 0))
    axes.set_yticks(range(len(inputs)), list(map(plain, inputs)))
    axes.set(title="Sobol indices", xlabel="share of the variance", xlim=(0, 1))
    axes.invert_yaxis()
    axes.legend(fontsize="small", loc="lower right")
