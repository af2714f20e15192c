"""The random inputs of a case, before it is run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hpcipm.analysis.plots.common import plain
from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.uncertainty import DISTRIBUTIONS, Distribution, SampleSet

_MOST_PAIRS = 12
_SCORE_IN_VIEW = 3.7  # one value in ten thousand lies beyond


def inputs_figure(case: Case) -> Figure:
    """Each density with its nodes, and the most strongly correlated pairs."""
    if not case.random:
        raise InputError("The case has no random inputs to draw. Add a [random.NAME] table.")
    rule = case.rule()
    weights = (rule.probabilities[:, None] * rule.weights).ravel()
    nodes = {name: values.ravel() for name, values in rule.values.items()}
    pairs = sorted(rule.joint.pairs.items(), key=lambda pair: -abs(pair[1]))[:_MOST_PAIRS]
    panels = len(nodes) + len(pairs)
    columns = min(panels, max(2 if panels == 4 else 3, round(panels**0.5)))
    rows, size = -(-panels // columns), 1.0 if panels < 13 else 0.7
    figure = Figure((max(4.4 * size * columns, 6), 3.2 * size * rows + 0.3), layout="constrained")
    grid = (figure.add_subplot(rows, columns, place + 1) for place in range(panels))
    for name, distribution in case.random.items():
        _draw_density(next(grid), name, distribution, nodes[name], weights)
    cloud = SampleSet(rule.joint, 2048, seed=0).values if pairs else {}
    for (a, b), rho in pairs:
        axes = next(grid)
        axes.scatter(cloud[a], cloud[b], s=5, color="C0", alpha=0.3, lw=0)
        _draw_nodes(axes, nodes[a], nodes[b], weights)
        axes.set(xlim=_view(case.random[a]), ylim=_view(case.random[b]))
        axes.set(xlabel=plain(a), ylabel=plain(b))
        axes.set_title(f"correlation {rho:g}", fontsize="medium")
        axes.locator_params(nbins=4)
    figure.suptitle("densities (blue) and nodes (orange, by weight)", fontsize="medium")
    return figure


def _draw_nodes(axes: Axes, x: Floats, y: Floats, weights: Floats) -> None:
    """Nodes that differ only in other inputs make one dot."""
    places, which = np.unique([x, y], axis=1, return_inverse=True)
    shares = np.bincount(which.ravel(), weights)
    areas = 4 + min(60, 2500 / len(shares)) * shares / shares.max()
    axes.scatter(places[0], places[1], s=areas, color="C1", lw=0)


def _view(distribution: Distribution) -> tuple[float, float]:
    """A bounded range is shown whole, unless it is nearly all tail."""
    likely = distribution.at_score(np.array([-_SCORE_IN_VIEW, _SCORE_IN_VIEW]))
    ends, width = np.array(distribution.support), np.ptp(likely)
    low, high = np.where(abs(ends - likely) < 0.3 * width, ends, likely)
    return low - 0.05 * width, high + 0.05 * width


def _draw_density(
    axes: Axes, name: str, distribution: Distribution, nodes: Floats, weights: Floats
) -> None:
    low, high = _view(distribution)
    x = np.linspace(low, high, 1000)
    density = distribution.law.pdf(x)
    bulk = distribution.law.pdf(distribution.quantile(np.linspace(0.1, 0.9, 81)))
    top = min(density.max(), 3 * bulk.max()) or bulk.max()  # a singular end would flatten the rest
    axes.fill_between(x, np.minimum(density, 2 * top), color="C0", alpha=0.25, lw=0)
    axes.plot(x, np.minimum(density, 2 * top), color="C0", lw=1.2)
    _draw_nodes(axes, nodes, np.full(len(nodes), -0.05 * top), weights)
    kinds = {known: key for key, known in DISTRIBUTIONS.items()}
    kind = kinds.get(type(distribution), "amplitude of a mode")
    axes.set(xlim=(low, high), ylim=(-0.11 * top, 1.1 * top), yticks=[])
    axes.set_title(f"{plain(name)}: {kind}", fontsize="medium")
    if nodes.min() < low or nodes.max() > high:
        axes.set_xlabel(f"the nodes reach from {nodes.min():.4g} to {nodes.max():.4g}")
    axes.locator_params(axis="x", nbins=5)
