"""The sources at the quadrature nodes, checked."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.sources import source_targets
from hpcipm.errors import InputError
from hpcipm.problem.context import Context
from hpcipm.problem.values import HUGE, inputs_at, place_of, variables_at


def source_values(context: Context, points: Floats, time: float, flow: Floats | None) -> Floats:
    """States x points x nodes. They and the primitive states `flow` are in the solver's units."""
    system, units = context.system, context.units
    variables: dict[str, Floats | float] = {}
    for name, part in system.slices(system.primitive_names).items() if flow is not None else ():
        assert flow is not None
        variables[name] = units[name] * flow[part][0]
        variables |= {
            f"{name}_{a}": units[name] * x for a, x in zip("xyz", flow[part], strict=False)
        }
    variables |= variables_at(context.space, points) | {"t": time}
    found = np.zeros((system.states, len(points), context.space.weights.size))
    places, targets = system.slices(system.conserved_names), source_targets(system)
    for key, parts in context.case.source.items():
        for values, formula in zip(found[places[targets[key]]], parts, strict=True):
            values[:] = formula(variables)
            is_sound = flow is None or system.admissible(flow)  # else the flow is at fault
            for point, node in np.argwhere(~(abs(values) < HUGE) & is_sound)[:1]:
                when = f" and t = {time:g}" * ("t" in formula.variables)
                raise InputError(
                    f"source.{key} is {values[point, node]:.6g} at {place_of(points, point, node)}"
                    f"{when}{inputs_at(context.space, node)}, but must be a number below {HUGE:g}. "
                    "Change the formula, or the range of the inputs."
                ).at(node)
            values /= units[targets[key]] * units["speed"]
    return found
