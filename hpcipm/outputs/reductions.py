"""Measures the calls in `output.numbers` at the nodes: sums and extremes over cells or faces."""

from collections.abc import Iterator

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.outputs.derived import DerivedFields, Flow
from hpcipm.outputs.formulas import AXES
from hpcipm.outputs.numbers import Reduction
from hpcipm.outputs.probes import Probes
from hpcipm.parallel.sums import totals
from hpcipm.problem.context import Context
from hpcipm.problem.values import chunks
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.solver import Solver


def flow_in(solver: Solver, rows: slice | Integers, time: float, w: Floats | None = None) -> Flow:
    """That of some cells, with their primitive states `w` or else the solver's."""
    tallies = {key: tally[rows] for key, tally in solver.tallies.items()}
    primitives = solver.state.at(rows) if w is None else w
    return Flow(primitives, solver.domain.geometry.centroids[rows], time, tallies)


def flow_on(solver: Solver, patch: int, time: float) -> Flow:
    """That on the own faces of a boundary patch, with a copy of their tallies."""
    boundary, places = solver.operator.boundaries[patch], solver.domain.surface_places[patch]
    tallies = {key: tally[places] for key, tally in solver.surface_tallies.items()}
    states, wall = (
        boundary.states(solver.operator.residual()),
        wall_values(solver.context, boundary),
    )
    return Flow(states, boundary.middles, time, tallies, wall)


def wall_values(context: Context, boundary: BoundaryPatch) -> Floats | None:
    """As `Flow.wall` has them."""
    if not boundary.viscous:
        return None
    stress, dimension = context.units["pressure"], context.system.dimension
    units = np.array([*[stress] * dimension, stress * context.units["speed"], 1.0])
    return boundary.viscous.on_wall() * units[:, None, None]


class Gauge:
    """Its results are the same to the bit on any ranks."""

    def __init__(self, context: Context, derived: DerivedFields) -> None:
        self._context, self._derived, self._nodes = context, derived, context.space.weights.size
        self.probes = Probes(context)

    def reading(self, solver: Solver, reduction: Reduction, time: float) -> Floats:
        """Carriers x nodes, as `readings.py` has them. Collective."""
        if reduction.function != "at":
            return self._reduced(solver, reduction, time)[None]
        (flow,) = self.probes.flows(solver, reduction.places, time).values()
        texts = self._derived.numbers.cell_aggregates_in(reduction)
        gathered = [self._derived.carrier(flow, text) for text in texts]
        place = flow.places[0].T.repeat(self._nodes, axis=1)
        return np.vstack([place, *gathered, flow.primitives[: self._context.system.states, 0]])

    def _reduced(self, solver: Solver, reduction: Reduction, time: float) -> Floats:
        communicator, function = self._context.communicator, reduction.function
        none = np.empty((0, self._nodes)), solver.domain.volumes[:0]
        parts = [none, *self._parts(solver, reduction, time)]
        values, sizes = (np.concatenate(column) for column in zip(*parts, strict=True))
        if function in ("largest", "smallest"):
            sign = 1 if function == "largest" else -1
            own = (sign * values).max(axis=0, initial=-np.inf)
            return sign * np.max(communicator.allgather(own), axis=0) + 0.0  # and never -0
        with np.errstate(all="ignore"):
            if function in ("integral", "average"):
                values *= sizes
            finite = np.all(communicator.allgather(np.isfinite(values).all(axis=0)), axis=0)
            total = np.where(finite, totals(communicator, values.T), np.nan)
            return total / totals(communicator, sizes.T) if function == "average" else total

    def _parts(
        self, solver: Solver, reduction: Reduction, time: float
    ) -> Iterator[tuple[Floats, Floats]]:
        """Of some own cells or faces: their values, as rows x nodes, and their volumes or areas."""
        function, formula, places = reduction
        count, inputs = solver.domain.count, self._context.inputs

        def evaluated(flow: Flow, **normals: Floats) -> Floats:
            assert formula is not None
            scope = self._derived.scope_at_nodes(flow, {**normals, **inputs})
            return np.broadcast_to(formula(scope), flow.primitives.shape[1:])

        for rows in () if places else chunks(count, self._nodes):
            yield evaluated(flow_in(solver, rows, time)), solver.domain.volumes[rows]
        for patch, boundary in enumerate(solver.operator.boundaries):
            if not boundary.rows.length or boundary.patch.watched.isdisjoint(places):
                continue
            if formula is None:
                yield self._flow(solver, boundary, function), boundary.areas
                continue
            normals = {f"normal_{a}": n for a, n in zip(AXES, boundary.normals, strict=False)}
            yield evaluated(flow_on(solver, patch, time), **normals), boundary.areas

    def _flow(self, solver: Solver, boundary: BoundaryPatch, function: str) -> Floats:
        """Faces x nodes: what the scheme lets out through each."""
        system, units = self._context.system, self._context.units
        *part, kind, axis = function.split("_")
        name = {"mass": system.conserved_names[0], "energy": "energy"}.get(kind, "momentum")
        fluxes = boundary.fluxes(solver.operator.residual())
        if part:
            friction = (
                boundary.viscous.outflow() * boundary.areas if boundary.viscous else 0 * fluxes
            )
            fluxes = friction if part == ["friction"] else fluxes - friction
        flow = fluxes[system.slices(system.conserved_names)[name]] * (units[name] * units["speed"])
        if kind != "moment":
            return flow[AXES.index(axis) if kind == "force" else 0]
        arms = np.moveaxis(boundary.middles, -1, 0)
        j, k = ((AXES.index(axis) + turn) % 3 for turn in (1, 2))
        return arms[j] * flow[k] - arms[k] * flow[j]
