"""Gathers the functions over time, at every step and at each node."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.derived import DerivedFields, Flow
from hpcipm.outputs.readings import Readings, number_scope
from hpcipm.outputs.reductions import Gauge, flow_in, flow_on
from hpcipm.outputs.scope import Scope
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver


class Tallies:
    """The solver keeps those of the cells and faces, and every rank has those of the numbers."""

    def __init__(self, context: Context, derived: DerivedFields, gauge: Gauge) -> None:
        self._context, self._derived, self._gauge = context, derived, gauge
        self._numbers, nodes = derived.numbers, context.space.weights.size
        #: By key.
        self.of_numbers = {
            each.key: each.blank(nodes) for each in self._numbers.aggregates.values()
        }
        self.wanted = bool(self.of_numbers or self._numbers.cell_aggregates)
        #: Up to which all has been gathered.
        self.time: float | None = None

    def attach_to(self, solver: Solver) -> None:
        domain, nodes = solver.domain, self._context.space.weights.size
        solver.tallies, solver.surface_tallies = (
            {each.key: each.blank(rows, nodes) for each in self._numbers.cell_aggregates.values()}
            for rows in (len(domain.cells), domain.boundary_counts.sum())
        )

    def gather(self, solver: Solver, time: float) -> None:
        """Add the step that has led to `time`, or the first instant. Collective."""
        if time == self.time:
            return
        before, self.time = time if self.time is None else self.time, time
        inputs, of_cells = self._context.inputs, self._numbers.cell_aggregates
        with np.errstate(all="ignore"):  # a formula may be undefined
            for rows in solver.representation.chunks() if of_cells else ():
                self._gather_in(flow_in(solver, rows, time), before)
            for patch, places in enumerate(solver.domain.surface_places if of_cells else ()):
                if len(places):
                    self._gather_in(flow := flow_on(solver, patch, time), before)
                    for key, tally in flow.tallies.items():
                        solver.surface_tallies[key][places] = tally
            scope = number_scope(self._derived, self.readings(solver, time), {**inputs, "t": time})
            for each in self._numbers.aggregates.values():
                each.gather(self.of_numbers[each.key], each.formula(scope), before, time)

    def _gather_in(self, flow: Flow, before: float) -> None:
        scope = self._derived.scope_at_nodes(flow, self._context.inputs)
        for each in self._numbers.cell_aggregates.values():
            each.gather(flow.tallies[each.key], each.formula(scope), before, flow.time)

    def readings(self, solver: Solver, time: float) -> Readings:
        """Each is taken when it is first asked for, which all ranks must do together."""

        def source(text: str) -> Floats:
            if aggregate := self._numbers.aggregates.get(text):
                return aggregate.carrier(self.of_numbers[aggregate.key], time)[None]
            return self._gauge.reading(solver, self._numbers.reductions[text], time)

        return Scope({}, {}, source)  # type: ignore[return-value]
