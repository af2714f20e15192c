"""The guard, which sets an ansatz aside where it cannot be trusted.

After an update, a cell has admissible nodal values u* with the new moments. They are a closure
too. An ansatz has the same moments, but may get them from a spike at a node of small weight,
which ruins the variance and the wave speeds. So it must stay near the range of u*.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.scheme.cells.counters import CLOSURES, NODAL
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import Ansatz, Nodes, load_nodes
from hpcipm.scheme.moments.closure import Task
from hpcipm.scheme.moments.tuning import Band
from hpcipm.scheme.moments.weighting import to_own_modes, to_own_nodes
from hpcipm.simd import Pack, Table, inlined, outlined, traced
from hpcipm.simd.lanes import (
    any_lane,
    filled,
    fma,
    in_single,
    largest_component,
    maximum,
    minimum,
    rounding,
    where,
    zeros_like,
)

_NO_CHANGE = 450  # roundings of the mean state, in a moment
_NO_SPREAD = 1e-10  # of the mean state
_SAME_SPEED = 1 + 1e-5


class Guard(NamedTuple):
    active: bool
    for_ansatz: Band  # around the range of u*
    for_filter: Band  # around the mean state, for u* with the filter's polynomial added
    closeness: float  # if not 0, how near the ansatz must be to u* at each node, as for `Band`
    patience: float  # a cell that has been set aside this many times stays nodal
    switches: Table  # blocks x elements: how many times it has
    correction: Table  # scratch, by mode


class Bounds(NamedTuple):
    low: Pack  # for each primitive variable
    high: Pack
    speed: Pack


@traced
def _around(system: System, w: Pack, band: Band) -> tuple[Pack, Pack]:
    values, magnitudes = w[: system.states], system.magnitudes(w)
    return values - band.below * magnitudes, values + band.above * magnitudes


@traced
def _around_scalars(system: System, w: Pack, band: Band) -> tuple[Pack, Pack]:
    """The velocity is left to the bound on the wave speed."""
    names = [name for name in system.primitive_names for _ in range(system.components(name))]
    low, high = (
        np.stack(
            [
                np.full_like(x, end) if n in system.vector_names else x
                for n, x in zip(names, xs, strict=False)
            ]
        )
        for end, xs in zip((-np.inf, np.inf), _around(system, w, band), strict=True)
    )
    return low, high


@traced
def _variables(system: System, w: Pack) -> Pack:
    return w[: system.states]


@traced
def _within(system: System, w: Pack, bounds: Bounds) -> Mask:
    values = w[: system.states]
    in_range = ((values >= bounds.low) & (values <= bounds.high)).all(axis=0)
    return in_range & (system.top_speed(w) <= bounds.speed) & system.within_margins(w)


@traced
def _extremes(system: System, w: Pack, band: Band) -> Pack:
    """(-low, high, speed): the largest of these over the nodes bound the ansatz."""
    low, high = _around(system, w, band)
    return np.concatenate([-low, high, system.top_speed(w)[None]])


@traced
def _reach(system: System, w: Pack) -> Pack:
    """The same for the state itself."""
    values = w[: system.states]
    return np.concatenate([-values, values, system.top_speed(w)[None]])


@traced
def _reaches_no_further(system: System, own: Pack, allowed: Pack, mean: Pack, band: Band) -> Mask:
    """A bound on the speed in proportion to that of u* would ratchet up from step to step."""
    speed = np.maximum(_SAME_SPEED * allowed[-1], band.speed_ratio * system.top_speed(mean))
    return (own[:-1] <= allowed[:-1]).all(axis=0) & (own[-1] <= speed)


@inlined
def _is_near(system: System, band: Band, candidate: Nodes, states: Table, box: Table) -> Mask:
    """A quick test that implies the next, and that most cells pass.

    By concavity, a change that u* could bear n times over takes at most 1/n of any margin.
    """
    reference = system.to_conserved(candidate.primitives[0])
    gap = zeros_like(reference)
    for node in range(len(states)):
        gap = maximum(gap, abs(candidate.states[node] + reference - states[node]))
    return system.has_room(box[0], fma(2.0 / min(band.below, band.above), gap, box[1]))


@outlined
def _is_plausible(system: System, band: Band, candidate: Table, states: Table, mean: Pack) -> Mask:
    """Of an admissible `candidate`. Single precision is ample for this, and far faster."""
    allowed = _extremes(system, system.to_primitive(in_single(states[0])), band)
    own = _reach(system, in_single(candidate[0]))
    for node in range(1, len(states)):
        kept = system.to_primitive(in_single(states[node]))
        allowed = maximum(allowed, _extremes(system, kept, band))
        own = maximum(own, _reach(system, in_single(candidate[node])))
    return _reaches_no_further(system, own, allowed, system.to_primitive(in_single(mean)), band)


@inlined
def _is_close(system: System, candidate: Table, states: Table, closeness: Pack) -> Mask:
    distance = in_single(filled(0.0))
    for node in range(len(states)):
        kept = system.to_primitive(in_single(states[node]))
        gap = _variables(system, in_single(candidate[node])) - _variables(system, kept)
        distance = maximum(distance, largest_component(gap / system.magnitudes(kept)))
    return distance <= in_single(closeness)


@outlined
def _correct(ansatz: Ansatz, guard: Guard, task: Task, states: Table, loss: Pack) -> Mask:
    """Give `kept` the target moments, by a polynomial. Gives the lanes that refuse it.

    The difference is the filter's, and whatever mismatch the last ansatz was allowed. What u* has
    beyond the basis shrinks by the share -`loss`. Bounds that follow u* would ratchet, so only a
    band around the mean state lets a node leave the present range.
    """
    system, basis, kept = ansatz.closure.system, ansatz.basis, ansatz.kept
    size, place = zeros_like(states[0, 0]), (task.block, task.element)
    to_own_modes(basis, ansatz.weighting, place, states, guard.correction)
    for mode in range(len(guard.correction)):
        own = guard.correction[mode]
        guard.correction[mode] = task.target[mode] - own - loss * own
        size = maximum(size, largest_component(task.target[mode] - own))
    wanted = size > min(_NO_CHANGE * rounding(size), 1e-6) * largest_component(task.target[0])
    if not any_lane(wanted):
        return wanted
    mean = system.to_primitive(task.target[0])
    low, high = _around_scalars(system, mean, guard.for_filter)
    speed = guard.for_filter.speed_ratio * system.top_speed(mean)
    for node in range(len(kept)):
        values = _variables(system, kept[node])
        low, high = minimum(low, values), maximum(high, values)
        speed = maximum(speed, system.top_speed(kept[node]))
    taken, polynomial = wanted, ansatz.nodes.states
    to_own_nodes(basis, ansatz.weighting, place, guard.correction, polynomial)
    for node in range(len(kept)):
        states[node] += polynomial[node] + loss * states[node]
        taken &= _within(system, system.to_primitive(states[node]), Bounds(low, high, speed))
    for node in range(len(kept)):
        kept[node] = where(taken, system.to_primitive(states[node]), kept[node])
    return wanted & ~taken


@inlined
def judge(
    ansatz: Ansatz,
    guard: Guard,
    task: Task,
    updated: tuple[Table, Table],
    outcome: tuple[Mask, Mask],
    loss: Pack,
) -> tuple[Mask, Mask]:
    """Gives the lanes whose ansatz is set aside, and those among them that refuse the filter.

    `updated` are the conserved u* and their box, and `outcome` is that of `fit_ansatz`. The
    primitive states to keep are left in `ansatz.kept`.
    """
    system, candidate, (fitted, unfit) = ansatz.closure.system, ansatz.nodes.primitives, outcome
    states, box = updated
    plausible = _is_near(system, guard.for_ansatz, ansatz.nodes, states, box)
    if any_lane(fitted & ~plausible):
        plausible |= _is_plausible(system, guard.for_ansatz, candidate, states, task.target[0])
    rejected = unfit | task.barred | ~plausible
    if guard.closeness:
        was_nodal = ansatz.nodal[task.block, task.element] != 0.0
        closeness = where(was_nodal, tuning.RETURN * guard.closeness, filled(guard.closeness))
        rejected |= ~_is_close(system, candidate, states, closeness)
    rejected &= fitted
    if not any_lane(rejected):
        return rejected, rejected
    for node in range(len(states)):
        ansatz.kept[node] = system.to_primitive(states[node])
    return rejected, rejected & _correct(ansatz, guard, task, states, loss)


@inlined
def record(
    ansatz: Ansatz, guard: Guard, task: Task, current: Table, fitted: Mask, rejected: Mask
) -> None:
    """Flag and count the nodal lanes, and complete `ansatz.kept` for those that have not moved."""
    place, kept, primitives = (task.block, task.element), ansatz.kept, ansatz.nodes.primitives
    was_nodal, spread = ansatz.nodal[place] != 0.0, zeros_like(kept[0, 0])
    for mode in range(1, len(task.target)):
        spread = maximum(spread, largest_component(task.target[mode]))
    counted = fitted & (spread > _NO_SPREAD * largest_component(task.target[0]))
    task.counts[CLOSURES] += where(counted, 1.0, 0.0)
    if not any_lane(rejected | was_nodal):
        return
    task.counts[NODAL] += where(counted & rejected, 1.0, 0.0)
    guard.switches[place] += where(rejected & ~was_nodal, 1.0, 0.0)
    still = was_nodal & ~fitted
    ansatz.nodal[place] = where(rejected | still, 1.0, 0.0)
    if any_lane(still):  # spared the rounding of a trip through u
        for node in range(len(kept)):
            primitives[node] = where(rejected, kept[node], primitives[node])
        load_nodes(current, task.block, task.element, kept)
        for node in range(len(kept)):
            kept[node] = where(still, kept[node], primitives[node])
