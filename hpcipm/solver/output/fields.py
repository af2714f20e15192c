"""The fields of a result, for one rank's cells, in the user's units."""

from typing import Any

import numpy as np

from hpcipm.kernels.layout import blocks_to_rows
from hpcipm.kernels.statistics import mean_and_variance, stacked_quantities
from hpcipm.results.risk import Risk
from hpcipm.simd import LANES, packed, scratch
from hpcipm.solver.core import Method
from hpcipm.solver.setup.context import Context


class Fields:
    def __init__(self, context: Context) -> None:
        self._context, system = context, context.system
        self._risk = Risk(context.case, system, context.space, context.units)
        self._kernel = mean_and_variance.specialized()
        w = system.with_wave_speed(np.ones(system.states))
        self._columns = system.slices(tuple(system.quantities(w)))
        self._width = len(stacked_quantities(system, w))

    def compile(self, method: Method) -> None:
        self._statistics(method, method.primitives[:0])

    def of(self, method: Method, with_risk: bool) -> dict[str, Any]:
        """By their paths in the file. Empty on a rank without cells."""
        system, units, domain = self._context.system, self._context.units, method.domain
        state_units = [
            units[name] for name in system.conserved_names for _ in range(system.components(name))
        ]
        fields: dict[str, Any] = {}
        for rows, primitives, moments, ansatz in method.solution():
            part = {
                "moments": moments * np.tile(state_units, (moments.shape[1], 1)),
                "ansatz": ansatz,
            }
            statistics = self._statistics(method, primitives)
            for power, group in enumerate(("mean", "variance"), 1):
                for name, columns in self._columns.items():
                    values = statistics[:, power - 1, columns] * units[name] ** power
                    part[f"{group}/{name}"] = (
                        values if name in system.vector_names else values[:, 0]
                    )
            if with_risk:
                part |= self._risk.fields(ansatz, domain.cells["centroid"][rows])
            for path, values in part.items():
                if path not in fields:
                    fields[path] = np.empty((len(domain.cells), *values.shape[1:]))
                fields[path][rows] = values
        return {path: values[: domain.count] for path, values in fields.items()}

    def _statistics(self, method: Method, primitives: Any) -> Any:
        tiling, blocks = method.tiling, len(primitives) // LANES
        weights = tiling.add_weightless_nodes(
            self._context.node_probabilities.reshape(tiling.elements, -1)
        )
        nodes = scratch(tiling.padded_nodes, (primitives.shape[-2],))
        result = packed((blocks, 2), (self._width,))
        self._kernel(self._context.system, primitives, weights, nodes, result, blocks)
        return blocks_to_rows(result)
