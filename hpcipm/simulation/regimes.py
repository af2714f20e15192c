"""Notes on a flow that is not what its boundaries or its scheme were chosen for."""

from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import dot
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning

#: When the flow was first seen to go the wrong way, by the boundary's name and type.
Reversals = dict[tuple[str, str], float]


def reversals(solver: Solver, time: float, earlier: Reversals) -> Reversals:
    """This rank's, at `time` or earlier."""
    system, found = solver.context.system, dict(earlier)
    one_way = solver.context.case.equations.one_way_boundaries
    for boundary in solver.operator.boundaries:
        _, kind = key = boundary.patch.name, boundary.patch.condition.type
        if kind in one_way and key not in found:
            w = boundary.inside(None)
            onward = one_way[kind][0] * dot(system.quantities(w)["velocity"], boundary.normals)
            if (onward < -tuning.NOTICEABLE_BACKFLOW * system.top_speed(w)).any():
                found[key] = time
    return found


def reversal_notes(context: Context, own: Reversals, when: str) -> list[str]:
    """`when` formats the first time. Collective."""
    found, notes = context.communicator.allgather(own), []
    for name, kind in sorted(set().union(*found)):
        first = min(times.get((name, kind), np.inf) for times in found)
        notes.append(
            f'The flow reversed at the {kind} "{name}"{when.format(first)}. '
            f"{context.case.equations.one_way_boundaries[kind][1]} "
            "If you did not expect that, check the pressures, or move the boundary further out."
        )
    return notes


def _mach_numbers(solver: Solver, primitives: Floats) -> Floats:
    """NaN for a system that has none, so that every comparison fails."""
    return solver.context.system.quantities(primitives).get("mach", np.nan * primitives[0])


def extrapolation_notes(solver: Solver) -> list[str]:
    """Subsonic flow needs one value from outside. Without it, many states are steady."""
    notes = []
    for boundary in solver.operator.boundaries:
        if boundary.condition.kind == "extrapolate":
            slow = _mach_numbers(solver, boundary.inside(None)) < tuning.NEARLY_SONIC
            count, total = solver.context.communicator.add(np.array([slow.sum(), slow.size]))
            notes += [
                f'The flow is subsonic at "{boundary.patch.name}", where "extrapolate" sets no '
                'pressure. So this steady state depends on the initial one. Take "outlet" or '
                '"farfield" there.'
            ] * bool(2 * count > total)
    return notes


def scheme_notes(solver: Solver) -> list[str]:
    context, order = solver.context, solver.context.case.scheme.order
    if context.system.dimension == 1 or context.case.equations.is_viscous:
        return []
    mach = _mach_numbers(solver, context.system.to_primitive(solver.representation.means().T))
    volumes = solver.domain.cells["volume"][: len(mach)]
    weighted, volume = context.communicator.add(np.array([mach @ volumes, volumes.sum()]))
    typical = weighted / volume
    fastest = max(context.communicator.allgather(mach.max(initial=0.0)))
    is_slow = 1e-6 < typical < tuning.LOW_MACH and fastest < tuning.NEARLY_SONIC
    if is_slow and (solver.operator.shocks is None or order == 1):
        return [
            f"The Mach number is about {typical:.2g}. So slow a flow gets a large false drag from "
            'this scheme. Set scheme.flux = "hllc" and scheme.order = 2.'
        ]
    if order == 1 and 1e-6 < typical < 1 and context.problem.has_forces:
        return [
            "In subsonic flow, first order gives a large false drag and too little lift. "
            "Set scheme.order = 2."
        ]
    return []


def wall_notes(solver: Solver) -> list[str]:
    """Where the cells or the flux cannot give a wall's friction. Collective."""
    context, thickest = solver.context, dict[str, tuple[Any, float]]()
    for boundary in solver.operator.boundaries:
        if boundary.viscous and boundary.condition.kind == "wall":
            name, y_plus = boundary.patch.name, boundary.viscous.on_wall()[-1].max(axis=-1)
            counts = np.array([(y_plus > tuning.LARGEST_Y_PLUS).sum(), len(y_plus)])
            before, peak = thickest.get(name, (0, 0.0))
            peak = max(peak, *context.communicator.allgather(y_plus.max(initial=0.0)))
            thickest[name] = before + context.communicator.add(counts), peak
    notes = [
        f'The cells on "{name}" are too thick for the turbulence model: y⁺ is above '
        f"{tuning.LARGEST_Y_PLUS:g} on {count / total:.0%} of its faces, and reaches {peak:.3g}. "
        "Friction and heating are then wrong. Make those cells thin enough for a y⁺ near 1."
        for name, ((count, total), peak) in thickest.items()
        if context.problem.walls is not None and count > tuning.THICK_SHARE * total
    ]
    scheme = context.case.scheme
    if thickest and context.system.dimension > 1 and (scheme.flux != "hllc" or scheme.order == 1):
        notes.append(
            "The scheme's own viscosity thickens boundary layers, so friction and heating are "
            'off. Set scheme.flux = "hllc" and scheme.order = 2.'
        )
    return notes
