"""Puts together the tables and the scratch memory that the modal kernel takes."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import ModalArrays, Sizes
from hpcipm.scheme.moments.ansatz import Ansatz, Closure, Nodes
from hpcipm.scheme.moments.basis import factored_basis
from hpcipm.scheme.moments.filter import Damping
from hpcipm.scheme.moments.guard import Band, Guard
from hpcipm.scheme.moments.update import ModalScheme, Scratch
from hpcipm.simd import LANES, scratch
from hpcipm.simd.layout import Tiling

# These are fitted to benchmarks/riemann.py, and to the filtered examples' smoothness.
_ANSATZ, _FILTERED_ANSATZ = Band(0.03, 0.025, 1.5), Band(0.05, 0.05, 2.0)
_FILTER, _FILTER_IN_THIN_TAILS = Band(0.97, 9.0, 3.0), Band(0.3, 0.3, 1.5)
_TAME_BASIS = 10.0
_STEADY_CLOSENESS = 0.005  # a looser ansatz at a shock keeps implicit steps from converging
_STEADY_PATIENCE = 5.0  # a cell that went on switching would hold the residual up


def modal_scheme(
    context: Context, sizes: Sizes, arrays: ModalArrays, counts: Floats
) -> ModalScheme:
    case, space, tiling, states = (
        context.case,
        context.gauss_space,
        sizes.tiling,
        context.system.states,
    )

    def by_node(components: int) -> Floats:
        return scratch(tiling.padded_nodes, (components,))

    def by_mode() -> Floats:
        return scratch(sizes.modes, (states,))

    ansatz = Ansatz(
        Closure(context.system, case.traits.entropic),
        factored_basis(space, states),
        tiling.add_weightless_nodes(space.weights),
        arrays.coefficients,
        arrays.realized,
        arrays.nodal,
        arrays.element_speeds,
        arrays.history,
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
    # Where the basis is large at some nodes, as in thin tails, so is the filter's polynomial.
    thin_tails = abs(space.basis).max() > _TAME_BASIS
    guard = Guard(
        case.method.guard,
        for_ansatz=_FILTERED_ANSATZ if damping.active else _ANSATZ,
        for_filter=_FILTER_IN_THIN_TAILS if thin_tails else _FILTER,
        closeness=_STEADY_CLOSENESS if case.time.steady else 0.0,
        patience=_STEADY_PATIENCE if case.time.steady else np.inf,
        switches=arrays.switches,
        correction=by_mode(),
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
