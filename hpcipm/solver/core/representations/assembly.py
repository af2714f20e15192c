"""Puts together the tables and the scratch memory that the modal kernel takes."""

import os

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.ansatz import Ansatz, Basis, Closure, Nodes
from hpcipm.kernels.filter import Damping
from hpcipm.kernels.guard import Guard
from hpcipm.kernels.layout import Tiling
from hpcipm.kernels.moments import ModalScheme, Scratch
from hpcipm.simd import LANES, scratch
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.sizes import ModalArrays, Sizes

_STEADY_PATIENCE = 3.0  # a cell that went on switching would hold the residual up


def modal_scheme(
    context: Context, sizes: Sizes, arrays: ModalArrays, counts: Floats
) -> ModalScheme:
    case, space, tiling, states = context.case, context.space, sizes.tiling, context.system.states

    def by_node(components: int) -> Floats:
        return scratch(tiling.padded_nodes, (components,))

    def by_mode() -> Floats:
        return scratch(sizes.modes, (states,))

    ansatz = Ansatz(
        Closure(context.system, case.traits.entropic),
        Basis(
            tiling.repeat_last_node(space.basis, axis=1),
            tiling.add_weightless_nodes(space.projection),
        ),
        arrays.coefficients,
        arrays.realized,
        arrays.nodal,
        arrays.element_speeds,
        Nodes(by_node(sizes.components), by_node(states)),
        kept=by_node(sizes.components),
    )
    per_step, per_time = case.filter.log_gains(space)
    damping = Damping(
        per_step,
        per_time,
        active=bool(per_step.any() or per_time.any()),
        limited=case.traits.entropic and case.filter.limit,
        losses=scratch(sizes.modes, ()),
    )
    overshoot = scratch(1, (states,))
    tune = eval(os.environ.get("G", "0.02,0.02,0.02,1.5"))
    overshoot[:] = tune[1]
    overshoot[0, -1] = tune[2] if states > 2 else tune[1]
    overshoot[0, 0] = tune[0]
    patience = _STEADY_PATIENCE if case.time.steady else np.inf
    guard = Guard(
        case.method.guard, overshoot, float(tune[3]), patience, arrays.switches, by_mode()
    )
    one_block = Tiling(1, tiling.nodes, tiling.width)
    tiles = one_block.zeros(LANES, states), one_block.zeros(LANES, states)
    work = Scratch(*tiles, by_node(states), by_node(states), by_mode(), by_mode())
    return ModalScheme(ansatz, arrays.moments, damping, guard, work, counts, refits=False)


def with_arrays(scheme: ModalScheme, arrays: ModalArrays, counts: Floats) -> ModalScheme:
    """The same scheme for other cells."""
    ansatz = scheme.ansatz._replace(
        coefficients=arrays.coefficients,
        realized=arrays.realized,
        nodal=arrays.nodal,
        element_speeds=arrays.element_speeds,
    )
    guard = scheme.guard._replace(switches=arrays.switches)
    return scheme._replace(ansatz=ansatz, moments=arrays.moments, guard=guard, counts=counts)
