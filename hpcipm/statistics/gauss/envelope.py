"""How far a response may lie from its interpolant, between and beyond the nodes.

Each line of values along one input has two envelopes, and must lie in both.

- The *local* one holds a jump or a kink anywhere between two nodes. It is spanned by the chord,
  and by the continuations of the line from the left and from the right.
- The *spectral* one lies around an element's polynomial, whose error is about the first mode that
  its nodes cannot hold. It is narrow only if the modes decay fast.

Arrays have the carriers first, and then an axis for each input.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.simd.layout import padded
from hpcipm.statistics import tuning
from hpcipm.statistics.gauss.interpolation import Interpolation
from hpcipm.statistics.gauss.lines import is_jump, jump_stencil
from hpcipm.uncertainty.space import Span

_ROUNDING = 1e-14
_TINY = 1e-300


class Envelope(NamedTuple):
    centre: Floats
    below: Floats  # how far the response may lie under the centre
    above: Floats
    #: 1 beyond the last node of a line that is too rough to be continued. It has no carriers.
    unknown: Floats


def envelope(grid: Floats, inputs: Sequence[Interpolation], notable: Floats) -> Envelope:
    """From the nodes to the tensor grid of the inputs' values.

    `notable` has for each carrier the least size of a mode that can make a line rough.
    """
    found = Envelope(grid, np.zeros_like(grid), np.zeros_like(grid), np.zeros_like(grid[:1]))
    for axis, interpolation in enumerate(inputs, 1):
        lines = Envelope(*(np.moveaxis(part, axis, -1) for part in found))
        lines = _along(interpolation, lines, notable.reshape(-1, *[1] * len(inputs)))
        found = Envelope(*(np.moveaxis(part, -1, axis) for part in lines))
    return found


def _along(interpolation: Interpolation, lines: Envelope, notable: Floats) -> Envelope:
    """Along the last axis. What the earlier inputs left open at two nodes holds between them."""
    spans, places, values = interpolation.spans, interpolation.values, lines.centre
    by_node = padded(values.reshape(-1, values.shape[-1])).T
    centre = interpolation.along(0, by_node).T[: values[..., 0].size]
    centre = centre.reshape(*values.shape[:-1], -1)
    nodes = np.concatenate([span.nodes for span in spans])
    if all(span.is_exact for span in spans):
        return Envelope(*(part[..., interpolation.nearest] for part in lines))

    low, high = _local(nodes, values, places)
    low, high, unknown = np.minimum(low, centre), np.maximum(high, centre), np.zeros_like(centre)
    for element, (span, own) in enumerate(
        zip(spans, np.split(values, len(spans), -1), strict=True)
    ):
        here = interpolation.elements == element
        polynomial, error, smooth, rough = _spectral(span, own, places[here], notable)
        narrow = 2 * error < high[..., here] - low[..., here]
        near = np.clip(centre[..., here], polynomial - error, polynomial + error)
        centre[..., here] = np.where(narrow, np.where(smooth, polynomial, near), centre[..., here])
        low[..., here] = np.where(narrow, polynomial - error, low[..., here])
        high[..., here] = np.where(narrow, polynomial + error, high[..., here])
        unknown[..., here] = rough & ((places[here] < nodes[0]) | (places[here] > nodes[-1]))

    after = np.searchsorted(nodes, places)
    beside = np.maximum(after - 1, 0), np.minimum(after, len(nodes) - 1)
    below, above, earlier = (np.maximum(*(part[..., k] for k in beside)) for part in lines[1:])
    unknown = np.maximum(earlier, unknown.max(axis=0))
    return Envelope(centre, below + (centre - low), above + (high - centre), unknown)


def _local(nodes: Floats, values: Floats, places: Floats) -> tuple[Floats, Floats]:
    """The least and the largest of the lines and parabolas that the nodes nearby continue into."""
    count = len(nodes)
    if count < 3:
        ends = values.min(axis=-1, keepdims=True), values.max(axis=-1, keepdims=True)
        return ends[0] + 0 * places, ends[1] + 0 * places
    secants = np.diff(values) / np.diff(nodes)
    beside, ratios = jump_stencil(count)
    around = np.pad(abs(secants), [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., beside.T]
    jumps = is_jump(abs(secants), np.moveaxis(around, -2, 0), ratios)
    calm = np.where(jumps, 0.0, secants)
    bends = np.where(jumps[..., 1:] | jumps[..., :-1], 0.0, _bends(nodes, values))

    candidates, after = [], np.searchsorted(nodes, places)
    for node, away in ((after - 1, -1), (after, 1)):
        # Beyond the last node, both sides are the one that there is.
        step = np.where(node < 0, 1, np.where(node == count, -1, away))
        node = node.clip(0, count - 1)
        # An outermost node has no slope of its own. It takes that from across its interval.
        is_end = (node + step < 0) | (node + step == count)
        interval = np.where(is_end, node - step - (step > 0), node - (step < 0))
        distance = places - nodes[node]
        line = values[..., node] + calm[..., interval.clip(0, count - 2)] * distance
        arms = distance * (places - nodes[(node + step).clip(0, count - 1)])
        bend = bends[..., (node + step - 1).clip(0, count - 3)]
        candidates += [line, line + tuning.BEND_MARGIN * bend * arms]
    return functools.reduce(np.minimum, candidates), functools.reduce(np.maximum, candidates)


def _spectral(
    span: Span, values: Floats, places: Floats, notable: Floats
) -> tuple[Floats, Floats, Mask, Mask]:
    """The polynomial at `places`, a bound on its error, and the smooth and the rough lines."""
    count, reference = len(span.nodes), values[..., len(span.nodes) // 2, None]
    if count < 3:
        return reference + 0 * places, np.full(len(places), np.inf), np.array(False), np.array(True)
    with np.errstate(all="ignore"):  # far in a tail; what is not finite is never narrow
        basis = span.basis(places, count)
        modes = (values - reference) @ np.nan_to_num(span.to_modes, posinf=0.0, neginf=0.0)
        polynomial = reference + modes @ basis.T
        sizes = abs(modes) + _ROUNDING * abs(values).dot(span.weights)[..., None] + _TINY
        decay = _decay(sizes)
        following = np.maximum(sizes[..., -1:] * decay, sizes[..., -2:-1] * decay**2 * (count > 3))
        # The next polynomial vanishes at the nodes. A jump just beside one leaves no such gift.
        centre, link = span.polynomials.centres[count - 1], span.polynomials.links[count - 1]
        standard = (places - span.origin) / span.scale
        vanishing = (standard - centre) / link * basis[:, -1] - basis[:, -2]
        roughness = np.interp(decay, tuning.ROUGH_DECAY, (0.0, 1.0))
        broken = _is_broken(span.nodes, values)
        reach = tuning.SMOOTH_MARGIN * abs(vanishing)
        reach = reach + roughness * count * np.hypot(vanishing, basis[:, -1])
        is_rough = (broken | (roughness > 0.5)) & (sizes[..., -2:].max(-1, keepdims=True) > notable)
        return polynomial, np.where(broken, np.inf, following * reach), roughness == 0, is_rough


def _is_broken(nodes: Floats, values: Floats) -> Mask:
    """Whether a line has a kink or a jump, which a few modes cannot tell from a smooth bend.

    It then bends far more at the two ends of one interval than at the nodes beside them.
    """
    bends, count = abs(_bends(nodes, values)), len(nodes) - 2
    found = np.zeros((*values.shape[:-1], 1), bool)
    for k in range(count - 1) if count > 3 else ():
        beside, ratio = [k - 1, k + 2], tuning.KINK
        if k in (0, count - 2):
            # An exponential bends ever more towards its end.
            beside = [2, 3] if k == 0 else [k - 1, k - 2]
            growth = bends[..., beside[:1]] / (bends[..., beside[1:]] + _TINY)
            ratio = tuning.KINK_AT_AN_END * growth.clip(1, tuning.KINK_AT_AN_END)
        own, others = (bends[..., j].max(-1, keepdims=True) for j in ([k, k + 1], beside))
        found |= own > ratio * others
    return found


def _bends(nodes: Floats, values: Floats) -> Floats:
    """The second divided differences, one for each inner node."""
    return np.diff(np.diff(values) / np.diff(nodes)) / (nodes[2:] - nodes[:-2])


def _decay(sizes: Floats) -> Floats:
    """The factor from each top mode to the next. They go in pairs, as symmetry may empty one."""
    count = sizes.shape[-1]
    if count < 5:
        rates = (sizes[..., 2:] / sizes[..., 1:2]) ** (1 / np.arange(1, count - 1))
        return rates.max(axis=-1, keepdims=True).clip(max=1)
    top, before = (np.hypot(sizes[..., k, None], sizes[..., k - 1, None]) for k in (-1, -3))
    return np.sqrt(top / before).clip(max=1)
