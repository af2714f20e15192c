"""Says where a computation went wrong, how, and what to try."""

from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Mask, Records
from hpcipm.mesh.vectors import coordinates
from hpcipm.problem.context import Context
from hpcipm.problem.values import inputs_at


class Fault(NamedTuple):
    cell: int  # of several faults, the lowest cell's is told; -1 for a fault of the input
    description: str
    nodes: tuple[int, ...] = ()  # those at fault, or none if that is not known
    has_remedy: bool = False  # in its description

    @classmethod
    def in_cell(cls, cell: Records, what: str, is_bad: Mask) -> Self:
        place = f"cell {cell['number']} (counting from 0) at {coordinates(cell['centroid'])}"
        return cls(
            int(cell["number"]), f"In {place}, {what}.", tuple(np.flatnonzero(is_bad).tolist())
        )


def describe_state(context: Context, w: Floats, of_mean: bool = False) -> str:
    """`w` has one column for each node, or for each element's mean."""
    with np.errstate(all="ignore"):
        margins = context.system.margins(w)
    for name, margin in margins.items():
        if (margin <= 0).any():
            node = int(np.nanargmin(margin))
            value = margin[node] * context.units.get(name, context.units["speed"])
            if of_mean:
                return f"the {name} of the mean state is negative ({value:.4g})"
            return f"the {name} is negative ({value:.4g}){inputs_at(context.space, node)}"
    if np.isfinite(w).all():
        return "the entropy optimisation found no solution"
    return "the state is not a number"


def pull_note(pulls: int, when: str) -> str:
    return (
        f"{when}, {pulls:,} closure(s) had no solution, and their moments were pulled toward the "
        "mean. The variance may be far too low. Set method.guard = true, which never pulls."
    )


def remedy(context: Context, courant: float) -> str:
    """`courant` is the CFL number of the last step."""
    case = context.case
    if case.scheme.stepper == "bdf2" and case.time.step:
        return "Shorten time.step, or remove it and scheme.stepper to take explicit steps."
    if case.time.step and courant > 0.75:
        return f"time.step gave a CFL number of {courant:.3g}. Shorten it, or use time.cfl instead."
    if case.traits.modal and not case.method.guard:
        cause = "IPM's ansatz" if case.traits.entropic else "Galerkin's polynomial"
        return f"{cause} can take extreme states at steep changes. Set method.guard = true."
    options = [f"time.cfl = {case.time.cfl / 2:.2g}"]
    options += ["scheme.order = 1"] * (case.scheme.order == 2)
    options += ['scheme.flux = "hll"'] * (case.scheme.flux == "hllc")
    options += ["method.regularization = 0"] * (
        case.traits.entropic and case.method.regularization > 0
    )
    return f"Try {', or '.join(options)}."
