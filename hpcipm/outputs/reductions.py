"""Measures `output.numbers` at the nodes: sums and extremes over cells or boundary faces."""

from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.expressions import Variables
from hpcipm.outputs.formulas import AXES, DerivedFields
from hpcipm.outputs.numbers import Numbers, Reduction
from hpcipm.parallel.sums import totals
from hpcipm.problem.context import Context
from hpcipm.problem.values import chunks
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.solver import Solver


class NumberGauge:
    """Its results are the same to the bit on any ranks."""

    def __init__(self, context: Context) -> None:
        self._context, self._nodes = context, context.space.weights.size
        self.numbers = Numbers(context.case, context.system)
        self._derived = DerivedFields(context.case, context.system, context.units)
        self._inputs = {name: values.ravel() for name, values in context.space.values.items()}

    def __call__(self, solver: Solver, time: float) -> dict[str, Floats]:
        """Each number at the nodes, in the user's units. Collective."""
        reduced = {
            text: self._reduced(solver, reduction, time)
            for text, reduction in self.numbers.reductions.items()
        }
        return self.numbers(reduced, {**self._inputs, "t": time}, self._nodes)

    def _reduced(self, solver: Solver, reduction: Reduction, time: float) -> Floats:
        communicator, function = self._context.communicator, reduction.function
        parts = [(np.empty((0, self._nodes)), np.empty(0)), *self._parts(solver, reduction, time)]
        values, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        if function in ("largest", "smallest"):
            sign = 1 if function == "largest" else -1
            own = (sign * values).max(axis=0, initial=-np.inf)
            return sign * np.max(communicator.allgather(own), axis=0) + 0.0  # and never -0
        with np.errstate(all="ignore"):
            if function in ("integral", "average"):
                values *= sizes[:, None]
            finite = np.all(communicator.allgather(np.isfinite(values).all(axis=0)), axis=0)
            total = np.where(finite, totals(communicator, values.T), np.nan)
            return total / totals(communicator, sizes[None]) if function == "average" else total

    def _parts(
        self, solver: Solver, reduction: Reduction, time: float
    ) -> Iterator[tuple[Floats, Floats]]:
        """Of some own cells or faces: their values, as rows x nodes, and their volumes or areas."""
        function, formula, places = reduction
        cells, system = solver.domain.partition.cells, self._context.system

        def evaluated(w: Floats, points: Floats, **normals: Floats) -> Floats:
            assert formula is not None
            known: Variables = {**normals, **self._inputs, "t": time}
            variables = self._derived(system.quantities(w), points.T[..., None], known).variables
            return np.broadcast_to(formula(variables), w.shape[1:])

        if function == "at" or not places:
            chosen = np.arange(len(cells))
            if places:
                chosen = chosen[cells["number"] == self._context.problem.probes[places[0]]]
            for rows in (chosen[part] for part in chunks(len(chosen), self._nodes)):
                w = solver.state.at(rows)
                yield evaluated(w, cells["centroid"][rows]), cells["volume"][rows]
            return
        for boundary in solver.operator.boundaries:
            if not boundary.rows.length or boundary.patch.watched.isdisjoint(places):
                continue
            if formula is None:
                yield self._flow(solver, boundary, function), boundary.areas
                continue
            normals = {f"normal_{a}": n for a, n in zip(AXES, boundary.normals, strict=False)}
            w = boundary.inside(solver.operator.linear)
            yield evaluated(w, boundary.middles, **normals), boundary.areas

    def _flow(self, solver: Solver, boundary: BoundaryPatch, function: str) -> Floats:
        """Faces x nodes: what the scheme lets out through each."""
        system, units = self._context.system, self._context.units
        kind, _, axis = function.partition("_")
        name = {"mass": system.conserved_names[0], "energy": "energy"}.get(kind, "momentum")
        fluxes = boundary.fluxes(solver.operator.residual())
        flow = fluxes[system.slices(system.conserved_names)[name]] * (units[name] * units["speed"])
        if kind != "moment":
            return flow[AXES.index(axis) if kind == "force" else 0]
        arms = boundary.middles.T[..., None]
        j, k = ((AXES.index(axis) + turn) % 3 for turn in (1, 2))
        return arms[j] * flow[k] - arms[k] * flow[j]
