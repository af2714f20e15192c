"""Notes on a given mass flow that its boundary could not pass."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcipm.problem.context import Context
from hpcipm.problem.values import inputs_at
from hpcipm.scheme.operator.meters import Shortfall


def shortfall_notes(
    context: Context, shortfalls: Mapping[str, Shortfall], known: Sequence[str]
) -> list[str]:
    """By the boundary's name. Those are left out that the `known` notes already speak of."""
    notes = []
    for name, (kind, time, nodes, given, passed) in shortfalls.items():
        opening = f'The mass_flow of the {kind} "{name}" is not met'
        if any(note.startswith(opening) for note in known):
            continue
        worst = int(np.argmax(abs(passed - given)))
        when = f", first at t = {time:.3g}," * context.case.course.has_time
        where = f" at {nodes.sum():,} of {len(nodes):,} nodes" * (len(nodes) > 1)
        cause = (
            "The flow has choked. Lower mass_flow, raise the pressure upstream, or give this "
            "boundary a pressure in its place."
            if passed[worst] < given[worst]
            else "No pressure there holds the flow back. Raise mass_flow, or give this boundary a "
            "pressure in its place."
        )
        notes.append(
            f"{(opening + when + where).rstrip(',')}: {passed[worst]:.6g} passes in place of "
            f"{given[worst]:.6g}{inputs_at(context.space, worst)}. {cause}"
        )
    return notes
