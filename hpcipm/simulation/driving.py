"""Keeps a time step from passing over what a boundary does within it."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Expression
from hpcipm.problem.context import Context
from hpcipm.problem.values import variables_at
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning

_BUDGET = 2e7  # values that the scan of one boundary may evaluate
_FEWEST_INSTANTS, _MOST_INSTANTS = 1 << 8, 1 << 16
_VALUES_AT_ONCE = 1 << 18


class _Scan(NamedTuple):
    """Of one boundary value, at each instant of the scan."""

    instants: Floats
    variation: Floats  # its changes so far, summed, over its range
    time_scales: Floats  # how long it then takes to change by its range


class BoundarySchedule:
    """Scans each boundary value that depends on time, from 0 to the end. Making one is collective.

    A value's change is summed over its faces and nodes, and measured by the same sum of its range.
    So a pulse counts however weak it is, and a front that moves along a boundary counts little.
    """

    def __init__(self, solver: Solver) -> None:
        context, end = solver.context, solver.context.case.time.end
        self._scans: list[_Scan] = []
        for patch in solver.operator.boundaries if end else ():
            if patch.varies:
                faces = sum(context.communicator.allgather(patch.rows.length))
                affordable = _BUDGET / (faces * context.space.weights.size)
                count = int(np.clip(affordable, _FEWEST_INSTANTS, _MOST_INSTANTS))
                instants = np.linspace(0.0, end or 0.0, count + 1)
                self._scans += [_scan(instants, v) for v in _variations(context, patch, instants)]

    def shortened(self, time: float, step: float) -> float:
        """A step that is cut ends at an instant of the scan, so a jump gets one of its own."""
        for instants, variation, time_scales in self._scans:
            now = int(np.searchsorted(instants, time + 1e-6 * instants[1], "right")) - 1
            ends = slice(now + 1, int(np.searchsorted(instants, time + step)) + 1)
            change, length = variation[ends] - variation[now], instants[ends] - time
            too_long = change > tuning.LARGEST_CHANGE
            too_long |= change * length > tuning.INTEGRAL_ERROR * time_scales[ends]
            if too_long.any():
                step = min(step, length[max(int(too_long.argmax()) - 1, 0)])
        return step


def _scan(instants: Floats, variation: Floats) -> _Scan:
    later = np.minimum(np.searchsorted(variation, variation + 1), len(instants) - 1)
    return _Scan(instants, variation, np.maximum(instants[later] - instants, instants[1]))


def _variations(context: Context, patch: BoundaryPatch, instants: Floats) -> list[Floats]:
    """For each component that changes. Integer sums make it the same on any partition."""
    communicator, points = context.communicator, patch.middles
    shape, found = (len(points), context.space.weights.size), []
    variables = variables_at(context.space, points)
    length = max(1, _VALUES_AT_ONCE // max(1, shape[0] * shape[1]))
    parts = [slice(k, k + length + 1) for k in range(0, len(instants) - 1, length)]
    for formula in (part for parts in patch.patch.condition.values.values() for part in parts):
        if "t" not in formula.variables:
            continue

        def values(part: slice, formula: Expression = formula) -> Floats:
            times = instants[part, None, None]
            series = np.broadcast_to(formula(variables | {"t": times}), (len(times), *shape))
            return np.where(abs(series) < 1e50, series, 0.0)  # the run reports a bad value

        low, high = np.full(shape, np.inf), np.full(shape, -np.inf)
        for series in map(values, parts):
            low, high = np.minimum(low, series.min(axis=0)), np.maximum(high, series.max(axis=0))
        if unit := max(communicator.allgather((high - low).max(initial=0.0))) / 2**20:
            changes = [_counted(abs(np.diff(values(part), axis=0)), unit) for part in parts]
            sums = communicator.add(np.concatenate([*changes, _counted((high - low)[None], unit)]))
            found.append(np.concatenate([[0.0], np.cumsum(sums[:-1]) / sums[-1]]))
    return found


def _counted(values: Floats, unit: float) -> Integers:
    """The sum over faces and nodes, in whole units."""
    return np.rint(values / unit).astype(np.int64).sum(axis=(1, 2))
