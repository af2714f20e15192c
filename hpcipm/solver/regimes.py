"""Notes on a flow that is not what its boundaries or its scheme were chosen for."""

import numpy as np

from hpcipm.equations.system import dot
from hpcipm.solver.core import Solver

_WRONG_WAY = {"inlet": 1.0, "outlet": -1.0}  # along the outward normal
_NOTICEABLE = 1e-3  # of the wave speed
_STEPS_BETWEEN_LOOKS = 20
_LOW_MACH = 0.3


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
        return notes + _low_mach_notes(solver)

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


def _low_mach_notes(solver: Solver) -> list[str]:
    context, scheme = solver.context, solver.context.case.scheme
    if not context.case.time.steady or context.system.dimension == 1:
        return []
    quantities = context.system.quantities(
        context.system.to_primitive(solver.representation.means().T)
    )
    own = float(quantities["mach"].max(initial=0.0)) if "mach" in quantities else 0.0
    mach = max(context.communicator.allgather(own))
    if not 1e-6 < mach < _LOW_MACH or (solver.operator.shocks is not None and scheme.order == 2):
        return []
    return [
        f"The Mach number is at most {mach:.2g}. So slow a flow gets a large false drag from this "
        'scheme. Set scheme.flux = "hllc" and scheme.order = 2.'
    ]
