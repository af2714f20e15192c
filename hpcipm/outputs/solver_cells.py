"""A solver's cells, as `Fields` takes them."""

import functools
from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.fields import Part
from hpcipm.outputs.formulas import some_state
from hpcipm.outputs.reductions import flow_in
from hpcipm.scheme.representation import Solution
from hpcipm.scheme.solver import Solver
from hpcipm.simd import LANES, packed, scratch
from hpcipm.simd.layout import blocks_to_rows
from hpcipm.statistics.variance import mean_and_variance, stacked_quantities


class SolverCells:
    def __init__(self, solver: Solver, time: float) -> None:
        self._solver, self._context, self._time = solver, solver.context, time
        self.records, self.count = solver.domain.cells, solver.domain.count
        self._kernel = mean_and_variance.specialized()
        #: As of the last `parts`: the pulls that they took, and the guarded cells' nodal values.
        self.pulls, self.nodal_values = 0, np.zeros(0)

    def compile(self) -> None:
        self._statistics(self._solver.state.current[:0])

    def flows(self) -> Floats:
        """Cells x nodes x components."""
        return np.moveaxis(self._solver.state.at(slice(self.count)), 0, -1)

    def parts(self) -> Iterator[Part]:
        solver, pulls, nodal = self._solver, 0, [self._solver.state.at(slice(0, 0))]
        for solution in solver.representation.solution():
            primitives = solver.state.tiling.untile(solution.primitives)
            pulls += solution.pulls
            nodal.append(primitives[:, solution.guarded])
            flow = flow_in(solver, solution.rows, self._time, primitives)
            yield Part(solution.rows, flow, functools.partial(self._basics, solution))
        self.pulls, self.nodal_values = pulls, np.moveaxis(np.concatenate(nodal, axis=1), 0, -1)

    def _basics(self, solution: Solution) -> dict[str, Floats]:
        system, units, moments = self._context.system, self._context.units, solution.moments
        state_units = system.by_component(units, self._context.case.equations.conserved_names)
        moments = moments[..., : len(state_units)] * np.tile(state_units, (moments.shape[1], 1))
        fields = {"moments": moments, "ansatz": solution.ansatz}
        if self._context.case.traits.modal and self._context.case.method.guard:
            fields["guard/nodal"] = solution.guarded.astype(float)
        statistics = self._statistics(solution.primitives)
        places = system.slices(tuple(system.quantities(some_state(system))))
        for power, group in enumerate(("mean", "variance"), 1):
            for name, columns in places.items():
                values = statistics[:, power - 1, columns] * units[name] ** power
                fields[f"{group}/{name}"] = values if name in system.vector_names else values[:, 0]
        return fields

    def _statistics(self, primitives: Floats) -> Floats:
        system, tiling, blocks = (
            self._context.system,
            self._solver.state.tiling,
            len(primitives) // LANES,
        )
        weights = self._context.node_probabilities.reshape(tiling.elements, -1)
        nodes = scratch(tiling.padded_nodes, (primitives.shape[-2],))
        result = packed((blocks, 2), (len(stacked_quantities(system, some_state(system))),))
        self._kernel(
            system, primitives, tiling.add_weightless_nodes(weights), nodes, result, blocks
        )
        return blocks_to_rows(result)
