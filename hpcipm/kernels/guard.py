"""The guard, which sets an ansatz aside where it cannot be trusted.

After an update, a cell has admissible nodal values u* with the new moments. They are a closure
too. An ansatz has the same moments, but may get them from a spike at a node of small weight,
which ruins the variance and the wave speeds. So it must stay near the range of u*.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.kernels.ansatz import Ansatz, combine, load_nodes
from hpcipm.kernels.closure import Fit
from hpcipm.kernels.counters import CLOSURES, NODAL
from hpcipm.kernels.lanes import any_lane, filled, largest_component, maximum, minimum, where
from hpcipm.simd import Pack, Table, inlined, outlined, traced

_ROUNDING = 1e-13  # of a moment, relative to the mean state
_NO_SPREAD = 1e-10  # likewise


class Guard(NamedTuple):
    active: bool
    overshoot: Table  # one pack: the share of its magnitude by which each variable may leave u*
    speed_ratio: float  # the ansatz's waves may be this much faster than the mean state's
    patience: float  # a cell that has been set aside this many times stays nodal
    switches: Table  # blocks x elements: how many times it has
    correction: Table  # scratch, by mode


class Bounds(NamedTuple):
    low: Pack  # for each primitive variable
    high: Pack
    speed: Pack


@traced
def _widened(system: System, w: Pack, overshoot: Pack) -> tuple[Pack, Pack]:
    values, room = w[: system.states], overshoot * system.magnitudes(w)
    return values - room, values + room


@traced
def _within(system: System, w: Pack, bounds: Bounds) -> Mask:
    values = w[: system.states]
    in_range = ((values >= bounds.low) & (values <= bounds.high)).all(axis=0)
    return in_range & (system.top_speed(w) <= bounds.speed) & system.within_margins(w)


@inlined
def _bounds(system: System, guard: Guard, primitives: Table, mean: Pack) -> Bounds:
    """A bound on the speed in proportion to that of u* would ratchet up from step to step."""
    low, high = _widened(system, primitives[0], guard.overshoot[0])
    speed = guard.speed_ratio * system.top_speed(system.to_primitive(mean))
    for node in range(len(primitives)):
        below, above = _widened(system, primitives[node], guard.overshoot[0])
        low, high = minimum(low, below), maximum(high, above)
        speed = maximum(speed, system.top_speed(primitives[node]))
    return Bounds(low, high, speed)


@inlined
def _is_plausible(system: System, primitives: Table, bounds: Bounds) -> Mask:
    plausible = filled(0.0) < np.inf
    for node in range(len(primitives)):
        plausible &= _within(system, primitives[node], bounds)
    return plausible


@outlined
def _correct(ansatz: Ansatz, guard: Guard, task: Fit, states: Table, bounds: Bounds) -> Mask:
    """Give `kept` the target moments, by a polynomial. Gives the lanes that refuse it.

    The difference is the filter's, and whatever mismatch the last ansatz was allowed.
    """
    system, basis, element = ansatz.closure.system, ansatz.basis, task.element
    size = filled(0.0)
    for mode in range(len(guard.correction)):
        own = combine(basis.projection[element, mode], states)
        guard.correction[mode] = task.target[mode] - own
        size = maximum(size, largest_component(guard.correction[mode]))
    wanted = size > _ROUNDING * largest_component(task.target[0])
    if not any_lane(wanted):
        return wanted
    taken = wanted
    for node in range(len(states)):
        states[node] += combine(basis.values[element, node], guard.correction)
        taken &= _within(system, system.to_primitive(states[node]), bounds)
    for node in range(len(states)):
        ansatz.kept[node] = where(taken, system.to_primitive(states[node]), ansatz.kept[node])
    return wanted & ~taken


@inlined
def count_closures(ansatz: Ansatz, task: Fit, fitted: Mask) -> None:
    spread = filled(0.0)
    for mode in range(1, len(task.target)):
        spread = maximum(spread, largest_component(task.target[mode]))
    counted = fitted & (spread > _NO_SPREAD * largest_component(task.target[0]))
    task.counts[CLOSURES] += where(counted, 1.0, 0.0)
    task.counts[NODAL] += where(counted, ansatz.nodal[task.block, task.element], 0.0)


@outlined
def judge(
    ansatz: Ansatz,
    guard: Guard,
    task: Fit,
    states: Table,
    current: Table,
    outcome: tuple[Mask, Mask],
) -> Mask:
    """Decide which lanes are nodal, and leave their primitive states in `ansatz.kept`.

    `states` are the conserved u*, and `outcome` is that of `fit_ansatz`. Gives the lanes whose
    nodal values did not take the filter.
    """
    system, block, element = ansatz.closure.system, task.block, task.element
    (fitted, lost), was_nodal = outcome, ansatz.nodal[block, element] != 0.0
    rejected = refused = fitted & ~fitted
    if guard.active:
        for node in range(len(states)):
            ansatz.kept[node] = system.to_primitive(states[node])
        bounds = _bounds(system, guard, ansatz.kept, task.target[0])
        plausible = _is_plausible(system, ansatz.nodes.primitives, bounds)
        rejected = fitted & (lost | task.barred | ~plausible)
        if any_lane(rejected):
            refused = rejected & _correct(ansatz, guard, task, states, bounds)
    guard.switches[block, element] += where(rejected & ~was_nodal, 1.0, 0.0)
    still = was_nodal & ~fitted
    ansatz.nodal[block, element] = where(rejected | still, 1.0, 0.0)
    if any_lane(still):  # spared the rounding of a trip through u
        for node in range(len(states)):
            ansatz.nodes.primitives[node] = where(
                rejected, ansatz.kept[node], ansatz.nodes.primitives[node]
            )
        load_nodes(current, block, element, ansatz.kept)
        for node in range(len(states)):
            ansatz.kept[node] = where(still, ansatz.kept[node], ansatz.nodes.primitives[node])
    return refused
