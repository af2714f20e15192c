"""Says where a computation went wrong, how, and what to try."""

from typing import Any, NamedTuple, Self

import numpy as np

from hpcipm.mesh.mesh import coordinates
from hpcipm.solver.setup.context import Context
from hpcipm.solver.setup.states import inputs_at


class Fault(NamedTuple):
    cell: int  # of several faults, the lowest cell's is told; -1 for a fault of the input
    description: str

    @classmethod
    def in_cell(cls, cell: Any, what: str) -> Self:
        place = f"cell {cell['number']} (counting from 0) at {coordinates(cell['centroid'])}"
        return cls(int(cell["number"]), f"In {place}, {what}.")


def describe_state(context: Context, w: Any, of_mean: bool = False) -> str:
    """`flow` has one column for each node, or for each element's mean."""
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


def _tail_remedy(context: Context) -> str | None:
    """No entropy ansatz may exist for a jump that moves with an unbounded input."""
    for name, distribution in context.case.random.items():
        if not distribution.bounded:
            return (
                f"The tails of the input {name} are hard on IPM at a jump. "
                'Give it a beta distribution, or use method.name = "collocation".'
            )
    return None


def pull_note(context: Context, pulls: int, when: str) -> str:
    options = ["filter.limit = true"] * (not context.case.filter.limit)
    options += ["more elements", 'method.name = "collocation"']
    advice = _tail_remedy(context) or f"Check it with {', or '.join(options)}."
    return (
        f"{when}, {pulls:,} closure(s) had no solution, and their moments were pulled toward the "
        f"mean. The variance may be far too low. {advice}"
    )


def remedy(context: Context, courant: float) -> str:
    """`courant` is the CFL number of the last step."""
    case = context.case
    if case.time.step and courant > 0.75:
        return f"time.step gave a CFL number of {courant:.3g}. Shorten it, or use time.cfl instead."
    if case.method_name == "galerkin":
        return 'Galerkin\'s polynomial overshoots at steep changes. Use method.name = "ipm".'
    if case.method_name == "ipm" and (advice := _tail_remedy(context)):
        return advice
    options = [f"time.cfl = {case.time.cfl / 2:.2g}"]
    options += ["scheme.order = 1"] * (case.scheme.order == 2)
    options += ['scheme.flux = "hll"'] * (case.scheme.flux == "hllc")
    if case.method_name == "ipm":
        options += ["filter.limit = true"] * (not case.filter.limit)
        options += ["method.regularization = 0"] * (case.method.regularization > 0)
    return f"Try {', or '.join(options)}."
