"""The fields of a result, for one rank's cells, in the user's units."""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.layout import blocks_to_rows
from hpcipm.kernels.statistics import mean_and_variance, stacked_quantities
from hpcipm.results.noise import Noise
from hpcipm.results.resolution import Survey
from hpcipm.results.risk import Risk
from hpcipm.results.sobol import SobolIndices
from hpcipm.simd import LANES, packed, scratch
from hpcipm.solver.core import Solver
from hpcipm.solver.core.representations.representation import Solution
from hpcipm.solver.setup.context import Context


class _Columns(dict[str, Floats]):
    """Arrays with a row for each cell, filled some rows at a time."""

    def __init__(self, length: int) -> None:
        self._length = length

    def fill(self, rows: slice, parts: Mapping[str, Floats]) -> None:
        for path, values in parts.items():
            if path not in self:
                self[path] = np.empty((self._length, *values.shape[1:]))
            self[path][rows] = values


class Fields:
    def __init__(self, context: Context) -> None:
        self._context, system = context, context.system
        self._risk = Risk(context.case, system, context.space, context.units)
        self._kernel = mean_and_variance.specialized()
        w = system.with_wave_speed(np.ones(system.states))
        self._columns = system.slices(tuple(system.quantities(w)))
        self._width = len(stacked_quantities(system, w))
        #: Of the last call of `of`, and alike on all ranks: what its reader should know, and the
        #: estimated relative L1 error of the worst variance.
        self.notes: list[str] = []
        self.variance_error = 0.0
        #: Of this rank: the pulls that the last call took, and the nodal values of guarded cells.
        self.pulls, self.nodal_values = 0, np.zeros(0)

    def compile(self, solver: Solver) -> None:
        self._statistics(solver, solver.state.current[:0])
        if self._risk.wanted:
            self._risk.compile()

    def of(self, solver: Solver, with_risk: bool) -> dict[str, Floats]:
        """By their paths in the file. Collective, and empty on a rank without cells."""
        context, domain = self._context, solver.domain
        case, system, space, cells = context.case, context.system, context.space, domain.cells
        survey = Survey(case, system, space, cells[: domain.count]) if space.inputs else None
        fields, unresolved = _Columns(len(cells)), 0.0
        self.pulls, nodal = 0, [solver.state.at(slice(0, 0))]
        with_tails = with_risk and self._risk.wanted
        for solution in solver.representation.solution(solver.operator):
            rows, primitives = solution.rows, solver.state.tiling.untile(solution.primitives)
            fields.fill(rows, self._moments(solver, solution))
            self.pulls += solution.pulls
            nodal.append(primitives[:, solution.guarded])
            if survey:
                survey.add(rows, primitives)
            if with_tails:
                tails = self._risk.tails(primitives, cells["centroid"][rows])
                fields.fill(rows, {path: values.T for path, values in tails.fields.items()})
                unresolved = max(unresolved, tails.unresolved)
        self.nodal_values = np.moveaxis(np.concatenate(nodal, axis=1), 0, -1)
        if survey:
            resolution = survey.conclude(context.communicator)
            self.variance_error, self.notes = resolution.error, resolution.notes
            fields.update(resolution.fields if domain.count else {})
            if with_risk and case.output.sobol:
                self._add_sobol_indices(solver, resolution.noise, fields)
            if with_tails:
                self.notes += self._tail_notes(fields, unresolved)
        return {path: values[: domain.count] for path, values in fields.items()}

    def _moments(self, solver: Solver, solution: Solution) -> dict[str, Floats]:
        system, units, moments = self._context.system, self._context.units, solution.moments
        state_units = [
            units[name] for name in system.conserved_names for _ in range(system.components(name))
        ]
        fields = {
            "moments": moments * np.tile(state_units, (moments.shape[1], 1)),
            "ansatz": solution.ansatz,
        }
        if self._context.case.traits.modal and self._context.case.method.guard:
            fields["guard/nodal"] = solution.guarded.astype(float)
        statistics = self._statistics(solver, solution.primitives)
        for power, group in enumerate(("mean", "variance"), 1):
            for name, columns in self._columns.items():
                values = statistics[:, power - 1, columns] * units[name] ** power
                fields[f"{group}/{name}"] = values if name in system.vector_names else values[:, 0]
        return fields

    def _statistics(self, solver: Solver, primitives: Floats) -> Floats:
        tiling, blocks = solver.state.tiling, len(primitives) // LANES
        weights = tiling.add_weightless_nodes(
            self._context.node_probabilities.reshape(tiling.elements, -1)
        )
        nodes = scratch(tiling.padded_nodes, (primitives.shape[-2],))
        result = packed((blocks, 2), (self._width,))
        self._kernel(self._context.system, primitives, weights, nodes, result, blocks)
        return blocks_to_rows(result)

    def _add_sobol_indices(self, solver: Solver, noise: Noise, fields: _Columns) -> None:
        """A second pass, since the noise is known only from the whole domain."""
        indices = SobolIndices(self._context.system, self._context.space, noise)
        for solution in solver.representation.solution(solver.operator):
            found = indices(solver.state.tiling.untile(solution.primitives))
            fields.fill(solution.rows, {path: shares.T for path, shares in found.items()})

    def _tail_notes(self, fields: Mapping[str, Floats], unresolved: float) -> list[str]:
        own = {p: float(v.max()) for p, v in fields.items() if p.startswith("probability/")}
        ranks = self._context.communicator.allgather((unresolved, own))
        paths = max((peaks for _, peaks in ranks), key=len)
        largest = {path: max(peaks.get(path, 0.0) for _, peaks in ranks) for path in paths}
        return self._risk.notes(max(tail for tail, _ in ranks), largest)
