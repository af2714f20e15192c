"""Notes on a flow that is not what its boundaries or its scheme were chosen for."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import dot
from hpcipm.scheme.solver import Solver

_WRONG_WAY = {"inlet": 1.0, "outlet": -1.0}  # along the outward normal
_NOTICEABLE = 1e-3  # of the wave speed
_STEPS_BETWEEN_LOOKS = 20
_LOW_MACH, _NEARLY_SONIC = 0.3, 0.8


class RegimeWatch:
    def __init__(self) -> None:
        self._reversed: dict[tuple[str, str], float] = {}  # the first time, by name and type

    def look(self, solver: Solver, step: int, time: float) -> None:
        """The way to a steady state is no physics, so only its end counts."""
        if step % _STEPS_BETWEEN_LOOKS == 0 and not solver.context.case.time.steady:
            self._look(solver, time)

    def notes(self, solver: Solver, time: float) -> list[str]:
        """At the end of a run. Collective."""
        self._look(solver, time)
        found = solver.context.communicator.allgather(self._reversed)
        notes = []
        for name, kind in sorted(set().union(*found)):
            first = min(times.get((name, kind), np.inf) for times in found)
            when = "" if solver.context.case.time.steady else f", from about t = {first:.3g}"
            what = (
                "Gas leaves there against total_pressure."
                if kind == "inlet"
                else "Gas enters there with the back pressure as its total pressure."
            )
            notes.append(
                f'The flow reversed at the {kind} "{name}"{when}. {what} '
                "If you did not expect that, check the pressures, or move the boundary further out."
            )
        if solver.context.case.time.steady:
            notes += _extrapolation_notes(solver) + _scheme_notes(solver)
        return notes

    def _look(self, solver: Solver, time: float) -> None:
        system = solver.context.system
        for patch in solver.operator.boundaries:
            key, count = (patch.patch.name, patch.condition.kind), patch.rows.length
            if key[1] in _WRONG_WAY and count and key not in self._reversed:
                w = solver.state.at(patch.rows.cells[:count])
                normals = np.asarray(patch.faces.normals)[:count].T[..., None]
                outward = dot(system.quantities(w)["velocity"], normals)
                if (_WRONG_WAY[key[1]] * outward > _NOTICEABLE * system.top_speed(w)).any():
                    self._reversed[key] = time


def _mach_numbers(solver: Solver, primitives: Floats) -> Floats:
    """NaN for a system that has none, so that every comparison fails."""
    return solver.context.system.quantities(primitives).get("mach", np.nan * primitives[0])


def _extrapolation_notes(solver: Solver) -> list[str]:
    """Subsonic flow needs one value from outside. Without it, many states are steady."""
    notes = []
    for boundary in solver.operator.boundaries:
        if boundary.condition.kind == "extrapolate":
            slow = _mach_numbers(solver, boundary.inside(None)) < _NEARLY_SONIC
            count, total = solver.context.communicator.add(np.array([slow.sum(), slow.size]))
            notes += [
                f'The flow is subsonic at "{boundary.patch.name}", where "extrapolate" sets no '
                'pressure. So this steady state depends on the initial one. Take "outlet" or '
                '"farfield" there.'
            ] * bool(2 * count > total)
    return notes


def _scheme_notes(solver: Solver) -> list[str]:
    context, order = solver.context, solver.context.case.scheme.order
    if context.system.dimension == 1:
        return []
    mach = _mach_numbers(solver, context.system.to_primitive(solver.representation.means().T))
    volumes = solver.domain.cells["volume"][: len(mach)]
    weighted, volume = context.communicator.add(np.array([mach @ volumes, volumes.sum()]))
    typical = weighted / volume
    fastest = max(context.communicator.allgather(mach.max(initial=0.0)))
    is_slow = 1e-6 < typical < _LOW_MACH and fastest < _NEARLY_SONIC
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
