"""The fields of a result, for one rank's cells, in the user's units."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.formulas import DerivedFields, NodalField, some_state
from hpcipm.problem.context import Context
from hpcipm.scheme.representation import Solution
from hpcipm.scheme.solver import Solver
from hpcipm.simd import LANES, packed, scratch
from hpcipm.simd.layout import blocks_to_rows
from hpcipm.statistics.moments import mean_and_variance, stacked_quantities
from hpcipm.statistics.sampled.estimates import weighted_statistics


class Columns(dict[str, Floats]):
    """Arrays with a row for each cell, filled some rows at a time."""

    def __init__(self, length: int) -> None:
        self._length = length

    def fill(self, rows: slice, parts: Mapping[str, Floats]) -> None:
        for path, values in parts.items():
            if path not in self:
                self[path] = np.empty((self._length, *values.shape[1:]))
            self[path][rows] = values


class Fields(ABC):
    """Moments, means and variances. A subclass adds what depends on the kind of rule."""

    def __init__(self, context: Context) -> None:
        self._context, system = context, context.system
        self._kernel = mean_and_variance.specialized()
        w = some_state(system)
        self._columns = system.slices(tuple(system.quantities(w)))
        self._derived = DerivedFields(context.case, system, context.units)
        self._names, self._undefined = [*self._columns, *self._derived.names], Columns(0)
        self._width = len(stacked_quantities(system, w))
        #: Of the last call of `of`, and alike on all ranks: what its reader should know, and the
        #: estimated relative L1 error of the worst variance.
        self.notes: list[str] = []
        self.variance_error = 0.0
        #: Of this rank: the pulls that the last call took, and the nodal values of guarded cells.
        self.pulls, self.nodal_values = 0, np.zeros(0)
        #: Of a sample set: the relative L1 standard errors of each variable's mean and variance.
        self.standard_errors: dict[str, tuple[float, float]] = {}

    def compile(self, solver: Solver) -> None:
        self._statistics(solver, solver.state.current[:0])

    @abstractmethod
    def of(self, solver: Solver, with_risk: bool) -> dict[str, Floats]:
        """By their paths in the file. Collective, and empty on a rank without cells."""

    def are_finite(self, fields: Mapping[str, Floats]) -> bool:
        """A formula that fails does not spoil the result."""
        own = (a for path, a in fields.items() if path.split("/")[-1] not in self._derived.names)
        return all(np.isfinite(values).all() for values in own)

    def mark_undefined(self, fields: Mapping[str, Floats]) -> None:
        """Where a formula fails at some node, all its statistics become NaN. Collective."""
        for name in self._derived.names:
            rows = np.flatnonzero(self._undefined.get(name, np.zeros(0)))
            for path, values in fields.items():
                if path.endswith(f"/{name}") and not re.match(r"guard/|(.*/)?probability/", path):
                    values[rows] = np.nan
            if count := sum(self._context.communicator.allgather(len(rows))):
                self.notes.append(
                    f"The field {name} is infinite or undefined in {count:,} cell(s), where its "
                    "statistics are NaN. Guard its formula with where(...)."
                )

    def _chunks(
        self, solver: Solver, fields: Columns
    ) -> Iterator[tuple[slice, Floats, dict[str, NodalField]]]:
        """Fills in the moments. Gives rows, their flow (components x rows x nodes) and formulas."""
        self.pulls, nodal = 0, [solver.state.at(slice(0, 0))]
        self._undefined = Columns(len(solver.domain.cells))
        for solution in solver.representation.solution():
            primitives = solver.state.tiling.untile(solution.primitives)
            fields.fill(solution.rows, self._moments(solver, solution))
            self.pulls += solution.pulls
            nodal.append(primitives[:, solution.guarded])
            yield solution.rows, primitives, self._derive(solver, solution.rows, primitives, fields)
        self.nodal_values = np.moveaxis(np.concatenate(nodal, axis=1), 0, -1)

    def _derive(
        self, solver: Solver, rows: slice, primitives: Floats, fields: Columns
    ) -> dict[str, NodalField]:
        """Fills in the means and variances of the fields by formula."""
        context, centroids = self._context, solver.domain.cells["centroid"][rows]
        derived = self._derived.at_nodes(primitives, centroids, context.space.values)
        own = np.arange(rows.start, rows.stop) < solver.domain.count
        for name, (values, _, undefined) in derived.items():
            mean, variance = weighted_statistics(values, context.node_probabilities)
            fields.fill(rows, {f"mean/{name}": mean, f"variance/{name}": variance})
            self._undefined.fill(rows, {name: 1.0 * (undefined & own)})
        return derived

    def _moments(self, solver: Solver, solution: Solution) -> dict[str, Floats]:
        system, units, moments = self._context.system, self._context.units, solution.moments
        state_units = [
            units[name]
            for name in self._context.case.equations.conserved_names
            for _ in range(system.components(name))
        ]
        fields = {
            "moments": moments[..., : len(state_units)]
            * np.tile(state_units, (moments.shape[1], 1)),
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

    def _largest_probabilities(self, fields: Mapping[str, Floats]) -> dict[str, float]:
        """Over all ranks, by path."""
        own = {p: float(v.max()) for p, v in fields.items() if p.startswith("probability/")}
        ranks = self._context.communicator.allgather(own)
        return {path: max(peaks.get(path, 0.0) for peaks in ranks) for path in max(ranks, key=len)}
