"""The filter, which damps each mode of the moments, and its limit."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.scheme.moments.basis import Basis, to_nodes
from hpcipm.simd import Pack, Table, inlined, outlined, traced
from hpcipm.simd.lanes import any_lane, exp, fma, minimum, where, zeros_like


class Damping(NamedTuple):
    """A mode's gain in a step Δt is exp(per_step + per_time Δt)."""

    per_step: Table  # modes
    per_time: Table  # modes
    active: bool
    limited: bool
    losses: Table  # scratch, by mode: the gain - 1
    removed: Table  # own blocks x elements: the variance that the filter has taken, since time 0


@inlined
def find_losses(damping: Damping, duration: Pack) -> None:
    for mode in range(len(damping.losses)):
        exponent = damping.per_time[mode] * duration + damping.per_step[mode]
        damping.losses[mode] = exp(exponent) - 1.0


@inlined
def book_loss(damping: Damping, place: tuple[int, int], unfiltered: Table, filtered: Table) -> None:
    """Add Σ (û² - ū²) over the modes to the account."""
    removed = damping.removed[place]
    for mode in range(1, len(filtered)):
        before, after = unfiltered[mode], filtered[mode]
        removed = fma(before - after, before + after, removed)
    damping.removed[place] = removed


@traced
def _allowed_share(system: System, state: Pack, push: Pack) -> Pack:
    """How much of `push` leaves each margin half its value. Their concavity makes chords safe.

    If the whole push takes a margin from m to m' < m/2, the share m / (2 (m - m')) leaves at least
    m/2. That is the scaling of Zhang and Shu (2010), applied to the filter's change.
    """
    share = np.zeros_like(state[0]) + 1
    for name, before in system.margins(system.to_primitive(state)).items():
        after = system.margins(system.to_primitive(state + share * push))[name]
        binding = (before > 0) & (after < 0.5 * before)
        share = np.where(binding, share * 0.5 * before / (before - after), share)
    return share


@inlined
def is_harmless(system: System, basis: Basis, element: int, box: Table, push: Table) -> Mask:
    """A quick test, with the `box` of the states, that implies that θ = 1."""
    reach = box[1]
    for mode in range(len(push)):
        reach = fma(2.0 * basis.peaks[element, mode], abs(push[mode]), reach)
    return system.has_room(box[0], reach)


@outlined
def admissible_share(
    system: System, basis: Basis, element: int, states: Table, push: Table, by_node: Table
) -> Pack:
    """θ: the share of the polynomial with the coefficients `push` that `states` can bear.

    `states` are the conserved states at the nodes, and `by_node` is scratch like them. A state
    that bears twice the push keeps, by concavity, half of each margin.
    """
    to_nodes(basis, element, push, by_node)
    share = zeros_like(push[0, 0]) + 1.0
    harmless = share > 0.0
    for node in range(len(states)):
        pushed = fma(2.0, by_node[node], states[node])
        harmless &= system.within_margins(system.to_primitive(pushed))
    if any_lane(~harmless):
        for node in range(len(states)):
            share = minimum(share, _allowed_share(system, states[node], by_node[node]))
    return where(harmless, 1.0, share)
