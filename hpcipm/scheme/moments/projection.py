"""The part of a stored residual that a modal representation can absorb."""

from typing import NamedTuple

from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import load_nodes
from hpcipm.scheme.moments.filter import find_losses
from hpcipm.scheme.moments.update import ModalScheme
from hpcipm.scheme.moments.weighting import to_own_modes, to_own_nodes
from hpcipm.simd import Kernel, Table
from hpcipm.simd.lanes import any_lane, fma, where
from hpcipm.simd.layout import block_to_tiles


class FilterTerm(NamedTuple):
    durations: Table  # of each cell's step, as packs
    speed: float  # the solver's unit
    change: Table  # tiles
    of_change: bool  # whether the moments of that stand for ū


@Kernel
def project_tiles(
    scheme: ModalScheme, source: Table, target: Table, term: FilterTerm, blocks: int
) -> None:
    """R ← φᵀ (<φ R> + (1 - g) ū / Δt), except in nodal cells.

    The second term is the filter, as the source that it is to explicit steps of this length.
    The preconditioner lacks it, so the modes that it damps are weighed down, lest they overshoot.
    """
    ansatz, damping, scratch = scheme.ansatz, scheme.damping, scheme.scratch
    nodal_part, modal_part, projected = scratch.changes, scratch.by_mode, scratch.states
    for block in range(blocks):
        if damping.active:
            find_losses(damping, term.durations[block])
        for element in range(len(source[0])):
            place = block, element
            load_nodes(source, block, element, nodal_part)
            to_own_modes(ansatz.basis, ansatz.weighting, place, nodal_part, modal_part)
            if damping.active and term.of_change:
                load_nodes(term.change, block, element, projected)
                to_own_modes(ansatz.basis, ansatz.weighting, place, projected, scratch.before)
            for mode in range(len(modal_part) * damping.active):
                moments = scheme.moments.filtered[place][mode]
                if term.of_change:
                    moments = scratch.before[mode]
                rate = -damping.losses[mode] / (term.speed * term.durations[block])
                weight = 1.0 / (1.0 - tuning.IMPLICIT_REACH * damping.losses[mode])
                modal_part[mode] = weight * fma(rate, moments, modal_part[mode])
            to_own_nodes(ansatz.basis, ansatz.weighting, place, modal_part, projected)
            nodal = ansatz.nodal[place] != 0.0
            for node in range(len(nodal_part) * any_lane(nodal)):
                projected[node] = where(nodal, nodal_part[node], projected[node])
            for pack in range(len(source[0, 0])):
                block_to_tiles(projected, target, block, element, pack)
