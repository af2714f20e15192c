"""What a filter has cost, from the account of the variance that it has removed in each cell.

That account alone would say too much. At a shock, the flux refills the high modes as fast as the
filter empties them, and the variance is gone anyway once all samples of the shock have passed.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.parallel.sums import totals
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.statistics import tuning
from hpcipm.statistics.filtering import WEAKER_FILTER, Filtering

_ROUNDING = 1e-22  # of a variance, in the solver's units


class FilterCost(NamedTuple):
    filtering: Filtering | None = None
    variable: str = ""  # the conserved one that has lost the largest share, which is the `loss`

    @property
    def loss(self) -> float:
        return self.filtering.loss if self.filtering else 0.0

    @property
    def notes(self) -> list[str]:
        if self.loss <= tuning.TOLERATED_LOSS:
            return []
        return [
            f"The filter has removed about {self.loss:.0%} of the variance of {self.variable}, so "
            f"spreads and risks are too small. {WEAKER_FILTER}"
        ]


def filter_cost(solver: Solver, steps: int, time: float) -> FilterCost:
    """Collective."""
    context = solver.context
    if not (context.case.traits.modal and (exposures := _exposures(context, steps, time)).any()):
        return FilterCost()
    filtering, volumes = Filtering(exposures), solver.domain.partition.cells["volume"]
    parts = np.empty((4, context.system.states, len(solver.domain.cells)))
    for rows in solver.representation.chunks():
        parts[..., rows] = _variances(solver, rows, filtering)
    sums = totals(
        context.communicator, parts[..., : len(volumes)].reshape(4 * len(parts[0]), -1) * volumes
    )
    places = context.system.slices(context.system.conserved_names)
    left, lost, refilled, removed = np.add.reduceat(
        sums.reshape(4, -1), [part.start for part in places.values()], axis=1
    )
    missing = np.maximum(lost, removed - tuning.REFILLED * refilled)
    whole, volume = left + missing, totals(context.communicator, volumes[None]).item()
    # A variable that hardly varies has only what has leaked from the others.
    whole[whole < max(tuning.LARGEST_LEAK**2 * whole.max(), _ROUNDING * volume)] = np.inf
    worst, erased = (missing / whole).argmax(), ((missing - lost) / (whole - lost)).max()
    return FilterCost(Filtering(exposures, (missing / whole)[worst], erased), [*places][worst])


def _exposures(context: Context, steps: int, time: float) -> Floats:
    """In a steady flow, the filter acts on the gas for as long as that takes to cross the mesh."""
    case, problem = context.case, context.problem
    per_step, per_time = case.filter.log_gains(context.gauss_space)
    if not case.course.has_time:
        steps = round(problem.cells_across * problem.system.dimension / case.time.cfl)
        time = np.ptp(problem.bounds, axis=0).max() / context.units["speed"]
    return -(per_step * steps + per_time * time)


def _variances(solver: Solver, rows: slice, filtering: Filtering) -> Floats:
    """4 x states x rows: what is left, what its modes lack, what they may have refilled, and all
    that has been removed."""
    probabilities, arrays = solver.context.space.probabilities[:, None], solver.saved_arrays()
    removed = arrays["removed"](rows)
    moments = arrays["moments"](rows).reshape(*removed.shape[:2], -1, removed.shape[-1])
    means = moments[:, :, 0] - (moments[:, :, 0] * probabilities).sum(axis=1, keepdims=True)
    squares = np.moveaxis(moments[:, :, 1:] ** 2, 2, 0)
    within = (
        sum(factor * square for factor, square in zip(factors[1:], squares, strict=True))
        for factors in (np.ones(1 + len(squares)), filtering.lost, 2 * filtering.exposures)
    )
    parts = np.stack([next(within) + means**2, *within, removed])
    return (parts * probabilities).sum(axis=2).swapaxes(1, 2)
