"""From a block's coefficients to its states at the nodes, and from the nodes to moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.scheme.cells.stage import Blocks, Registers, block_rows
from hpcipm.scheme.moments.basis import Basis
from hpcipm.scheme.moments.weighting import Weighting, to_own_modes, to_own_nodes
from hpcipm.scheme.operator.speeds import checked_speed, least_margin
from hpcipm.simd import Kernel, Pack, Table, outlined
from hpcipm.simd.lanes import any_lane, like, maximum, minimum, where
from hpcipm.simd.layout import block_to_tiles, store_maxima, tiles_to_block
from hpcipm.simd.prefetching import half_of_block, prefetch_in_turns, prefetch_next


@dataclass(frozen=True)
class Closure:
    """The coefficients expand the dual variables (IPM) or the conserved ones (Galerkin)."""

    system: System
    entropic: bool

    def primitives(self, expanded: Pack) -> Pack:
        return self.system.from_expansion(expanded, self.entropic)

    def expanded(self, state: Pack) -> Pack:
        return self.system.to_dual(self.system.to_primitive(state)) if self.entropic else state


class Nodes(NamedTuple):
    """Scratch for one block and element, by node."""

    primitives: Table
    states: Table  # after `evaluate`: the conserved states, less the first node's


class Ansatz(NamedTuple):
    """The closure of the own cells and the ghosts."""

    closure: Closure
    basis: Basis
    weighting: Weighting | None
    weights: Table  # elements x nodes
    coefficients: Table  # blocks x elements x modes
    realized: Table  # likewise: the moments that the ansatz has
    nodal: Table  # blocks x elements: 1 where the guard has set the ansatz aside
    element_speeds: Table  # blocks x elements
    history: Table  # own blocks x elements x modes x 2: the errors of IPM's last two predictions
    nodes: Nodes
    kept: Table  # scratch, by node: the primitive states of the nodal lanes


@outlined
def load_nodes(tiles: Table, block: int, element: int, nodes: Table) -> None:
    for pack in range(len(tiles[0, 0])):
        tiles_to_block(tiles, block, element, pack, nodes)


@outlined
def evaluate(ansatz: Ansatz, block: int, element: int, upcoming: Table) -> Mask:
    """Fill `nodes.primitives` and `realized`. Gives the lanes that stay within the margins."""
    closure, basis, nodes = ansatz.closure, ansatz.basis, ansatz.nodes
    system, place = closure.system, (block, element)
    realized = ansatz.realized[place]
    # Several short loops, unlike one long one, let the processor overlap several nodes.
    to_own_nodes(basis, ansatz.weighting, place, ansatz.coefficients[place], nodes.states)
    for node in range(len(nodes.primitives)):
        prefetch_in_turns((upcoming,), node, nodes.primitives)
        nodes.primitives[node] = closure.primitives(nodes.states[node])
    # Projecting the difference from one node gives a certain state exactly no higher moments.
    reference = system.to_conserved(nodes.primitives[0])
    least = least_margin(system, nodes.primitives[0])
    for node in range(len(nodes.primitives)):
        nodes.states[node] = system.to_conserved(nodes.primitives[node]) - reference
        least = minimum(least, least_margin(system, nodes.primitives[node]))
    to_own_modes(basis, ansatz.weighting, place, nodes.states, realized)
    realized[0] += reference
    return (least > 0.0) & (abs(realized[0, 0]) < np.inf)


@outlined
def publish(ansatz: Ansatz, lost: Mask, registers: Registers, block: int, element: int) -> Pack:
    """Write the evaluated ansatz, and `kept` in the nodal lanes, to the following register.

    Gives the top speeds, which are infinite in the lanes `lost`.
    """
    primitives, nodal = ansatz.nodes.primitives, ansatz.nodal[block, element] != 0.0
    if any_lane(nodal):
        for node in range(len(primitives)):
            primitives[node] = where(nodal, ansatz.kept[node], primitives[node])
    speed = like(where(lost & ~nodal, np.inf, 0.0), primitives[0])
    for node in range(len(primitives)):
        prefetch_next(ansatz.history[block, element], node, primitives)
        speed = maximum(speed, checked_speed(ansatz.closure.system, primitives[node]))
    for pack in range(len(registers.following[0, 0])):
        block_to_tiles(primitives, registers.following, block, element, pack)
    speeds = ansatz.element_speeds[block]
    speeds[element] = speed
    for other in range(len(speeds)):
        speed = maximum(speed, speeds[other])
    store_maxima(speed, registers.speeds, block_rows(block))
    return speed


@Kernel
def expand(ansatz: Ansatz, registers: Registers, flags: Table, blocks: Blocks) -> None:
    """Evaluate the ansatz of the flagged blocks. Their nodal cells keep what they have."""
    for block in range(blocks[0], blocks[1]):
        if flags[block]:
            for element in range(len(ansatz.coefficients[0])):
                ahead = half_of_block(registers.following, block + 1, element, 1)
                fine = evaluate(ansatz, block, element, ahead)
                if any_lane(ansatz.nodal[block, element] != 0.0):
                    load_nodes(registers.following, block, element, ansatz.kept)
                publish(ansatz, ~fine, registers, block, element)
