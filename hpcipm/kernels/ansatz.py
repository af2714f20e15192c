"""From a block's coefficients to its flow at the nodes, and from the nodes to moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.equations import Array, System
from hpcipm.kernels.flux import checked_speed
from hpcipm.kernels.lanes import filled, fma, maximum, where
from hpcipm.kernels.layout import block_to_tiles, memory_of, prefetch_in_turns
from hpcipm.simd import Kernel, Pack, Table, inlined, outlined


@dataclass(frozen=True)
class Closure:
    """The coefficients expand the dual variables (IPM) or the conserved ones (Galerkin)."""

    system: System
    entropic: bool

    def primitives(self, expanded: Array) -> Array:
        return self.system.ansatz(expanded) if self.entropic else self.system.to_primitive(expanded)

    def expanded(self, state: Array) -> Array:
        return self.system.to_dual(self.system.to_primitive(state)) if self.entropic else state


class Basis(NamedTuple):
    values: Table  # elements x nodes x modes
    projection: Table  # elements x modes x nodes, with the weights


class Ansatz(NamedTuple):
    """The closure of all rows."""

    coefficients: Table  # blocks
    realized: Table  # blocks: the moments that the ansatz has
    primitives: Table  # tiles
    element_speeds: Table  # blocks x elements
    speeds: Table  # blocks


class Nodes(NamedTuple):
    """Scratch for one block and element."""

    primitives: Table
    states: Table


@inlined
def combine(weights: Table, packs: Table) -> Pack:
    """Σ weights[k] packs[k]."""
    total = weights[0] * packs[0]
    for k in range(1, len(packs)):
        total = fma(weights[k], packs[k], total)
    return total


@inlined
def upcoming_parts(ansatz: Ansatz, block: int, element: int) -> tuple[Table, Table, Table]:
    """What the next block will need from memory."""
    return (
        memory_of(ansatz.primitives, block + 1, element),
        ansatz.coefficients[block + 1, element],
        ansatz.realized[block + 1, element],
    )


@outlined
def evaluate(
    closure: Closure,
    basis: Basis,
    element: int,
    coefficients: Table,
    nodes: Nodes,
    realized: Table,
    upcoming: tuple[Table, ...],
) -> Pack:
    """Fill `nodes.flows` and `realized`. Gives the lanes that stay within the margins."""
    system = closure.system
    # Three short loops, unlike one long one, let the processor overlap several nodes.
    for node in range(len(nodes.primitives)):
        prefetch_in_turns(upcoming[:1], node, nodes.primitives)
        nodes.states[node] = combine(basis.values[element, node], coefficients)
    for node in range(len(nodes.primitives)):
        prefetch_in_turns(upcoming[1:], node, nodes.primitives)
        nodes.primitives[node] = closure.primitives(nodes.states[node])
    # Projecting the difference from one node gives a certain state exactly no higher moments.
    reference, fine = (
        system.to_conserved(nodes.primitives[0]),
        system.within_margins(nodes.primitives[0]),
    )
    for node in range(len(nodes.primitives)):
        nodes.states[node] = system.to_conserved(nodes.primitives[node]) - reference
        fine &= system.within_margins(nodes.primitives[node])
    for mode in range(len(realized)):
        realized[mode] = combine(basis.projection[element, mode], nodes.states)
    realized[0] += reference
    return fine


@outlined
def publish(
    system: System, nodes: Nodes, lost: Pack, ansatz: Ansatz, block: int, element: int
) -> None:
    """Hand a block's flow to the flux. The lanes `lost` get an infinite speed."""
    speed = where(lost, np.inf, filled(0.0))
    for node in range(len(nodes.primitives)):
        speed = maximum(speed, checked_speed(system, nodes.primitives[node]))
    for pack in range(len(ansatz.primitives[0, 0])):
        block_to_tiles(nodes.primitives, ansatz.primitives, block, element, pack)
    speeds = ansatz.element_speeds[block]
    speeds[element] = speed
    for other in range(len(speeds)):
        speed = maximum(speed, speeds[other])
    ansatz.speeds[block] = speed


@Kernel
def expand(
    closure: Closure,
    basis: Basis,
    ansatz: Ansatz,
    nodes: Nodes,
    moving: Table,
    first: int,
    last: int,
) -> None:
    """Evaluate the ansatz of the moving blocks from their coefficients."""
    for block in range(first, last):
        if moving[block]:
            for element in range(len(ansatz.coefficients[0])):
                coefficients = ansatz.coefficients[block, element]
                realized = ansatz.realized[block, element]
                ahead = upcoming_parts(ansatz, block, element)
                fine = evaluate(closure, basis, element, coefficients, nodes, realized, ahead)
                publish(closure.system, nodes, ~fine, ansatz, block, element)
