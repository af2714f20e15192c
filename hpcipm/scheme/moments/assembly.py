"""Puts together the tables and the scratch memory that the modal kernel takes."""

from dataclasses import replace

from hpcipm.arrays import Floats
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.sizes import ModalArrays, Sizes
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.ansatz import Ansatz, Closure, Nodes
from hpcipm.scheme.moments.basis import factored_basis
from hpcipm.scheme.moments.filter import Damping
from hpcipm.scheme.moments.guard import Guard
from hpcipm.scheme.moments.update import ModalScheme, Scratch
from hpcipm.scheme.moments.weighting import BASES, Weighting
from hpcipm.simd import LANES, scratch


def modal_scheme(
    context: Context, sizes: Sizes, arrays: ModalArrays, counts: Floats
) -> ModalScheme:
    case, space = context.case, context.gauss_space
    tiling, states = sizes.tiling, context.system.states

    def by_node(components: int) -> Floats:
        return scratch(tiling.padded_nodes, (components,), tiling.dtype)

    def by_mode() -> Floats:
        return scratch(sizes.modes, (states,), tiling.dtype)

    bases = arrays.shares, arrays.factors, arrays.inverses
    ansatz = Ansatz(
        Closure(context.system, case.traits.entropic),
        factored_basis(space, states, tiling.dtype),
        Weighting(*bases, by_node(states), by_mode()) if sizes.deformed else None,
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
        losses=scratch(sizes.modes, (), tiling.dtype),
        removed=arrays.removed,
    )
    # Where the basis is large at some nodes, as in thin tails, so is the filter's polynomial.
    thin_tails = abs(space.basis).max() > tuning.TAME_BASIS
    guard = Guard(
        case.method.guard,
        for_ansatz=tuning.FILTERED_ANSATZ if damping.active else tuning.ANSATZ,
        for_filter=tuning.FILTER_IN_THIN_TAILS if thin_tails else tuning.FILTER,
        closeness=tuning.CLOSENESS if sizes.must_settle else 0.0,
        patience=tuning.PATIENCE[case.course.name],
        switches=arrays.switches,
        correction=by_mode(),
    )
    one_block = replace(tiling, elements=1)
    tiles = one_block.zeros(LANES, states), one_block.zeros(LANES, states)
    box, floor = scratch(2, (states,), tiling.dtype), tuning.FLOOR[case.course.name]
    work = Scratch(*tiles, by_node(states), by_node(states), by_mode(), by_mode(), box)
    return ModalScheme(ansatz, arrays.moments, damping, guard, work, counts, floor, refits=False)


def with_arrays(scheme: ModalScheme, arrays: ModalArrays, counts: Floats) -> ModalScheme:
    """The same scheme for other cells."""
    bases = {name: getattr(arrays, name) for name in BASES}
    ansatz = scheme.ansatz._replace(
        weighting=scheme.ansatz.weighting and scheme.ansatz.weighting._replace(**bases),
        coefficients=arrays.coefficients,
        realized=arrays.realized,
        nodal=arrays.nodal,
        element_speeds=arrays.element_speeds,
    )
    guard = scheme.guard._replace(switches=arrays.switches)
    return scheme._replace(ansatz=ansatz, moments=arrays.moments, guard=guard, counts=counts)
