"""The part of a stored residual that a modal representation can absorb."""

from hpcipm.scheme.cells.stage import TimeSteps
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import load_nodes
from hpcipm.scheme.moments.basis import to_modes, to_nodes
from hpcipm.scheme.moments.filter import find_losses
from hpcipm.scheme.moments.update import ModalScheme
from hpcipm.simd import Kernel, Table
from hpcipm.simd.lanes import any_lane, fma, where
from hpcipm.simd.layout import block_to_tiles


@Kernel
def project_residual(
    scheme: ModalScheme, residual: Table, steps: TimeSteps, speed: float, blocks: int
) -> None:
    """R ← φᵀ (<φ R> + (1 - g) ū / Δt), except in nodal cells.

    The second term is the filter, as the source that it is to explicit steps of this length.
    The Jacobian lacks it, so the modes that it damps are weighed down, lest they overshoot.
    `speed` is the solver's unit of speed.
    """
    ansatz, damping = scheme.ansatz, scheme.damping
    nodal_part, modal_part = scheme.scratch.changes, scheme.scratch.by_mode
    projected = scheme.scratch.states
    for block in range(blocks):
        if damping.active:
            find_losses(damping, steps.durations[block])
        for element in range(len(residual[0])):
            modal = ~(ansatz.nodal[block, element] != 0.0)
            if not any_lane(modal):
                continue
            load_nodes(residual, block, element, nodal_part)
            to_modes(ansatz.basis, element, nodal_part, modal_part)
            for mode in range(len(modal_part)):
                if damping.active:
                    rate = -damping.losses[mode] / (speed * steps.durations[block])
                    moments = scheme.moments.filtered[block, element, mode]
                    weight = 1.0 / (1.0 - tuning.IMPLICIT_REACH * damping.losses[mode])
                    modal_part[mode] = weight * fma(rate, moments, modal_part[mode])
            to_nodes(ansatz.basis, element, modal_part, projected)
            for node in range(len(nodal_part)):
                nodal_part[node] = where(modal, projected[node], nodal_part[node])
            for pack in range(len(residual[0, 0])):
                block_to_tiles(nodal_part, residual, block, element, pack)
