"""Probes and forces over time. They see the closed state that the scheme itself works with."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.results.names import hdf5_name
from hpcipm.results.result import Result, read_rows
from hpcipm.solver.core import Solver
from hpcipm.solver.setup.context import Context
from hpcipm.uncertainty import SampleSet
from hpcipm.uncertainty.estimates import standard_errors

_COLUMNS = ("step", "time", "mean", "variance")
Record = tuple[int, float, Floats, Floats]  # those columns


class Monitors:
    """Only rank 0 keeps the records."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._records: dict[str, list[Record]] = defaultdict(list)
        #: Of a sample set, at the last instant that was written.
        self.sampled_forces: dict[str, tuple[Floats, ...]] = {}
        self._wanted = bool(context.case.output.probes or context.case.output.forces)

    def resume(self, stored: Result, step: int) -> None:
        """Take up the histories in a result, less the instant that will be recorded again."""
        names = [f"forces/{hdf5_name(name)}" for name in self._context.case.output.forces]
        names += [
            f"probes/{hdf5_name(p)}/{q}"
            for p, position in self._context.case.output.probes.items()
            if stored.case.output.probes.get(p) == position
            for q in stored.mean
        ]
        for name in names:
            if name in stored:
                columns = (
                    read_rows(stored, f"{name}/history/{column}", range(step + 1))
                    for column in _COLUMNS
                )
                self._records[name] = [row for row in zip(*columns, strict=True) if row[0] < step]

    def record(self, solver: Solver, step: int, time: float) -> None:
        if self._wanted and step % self._context.case.output.history == 0:
            for name, values in self._measure(solver).items():
                self._records[name].append((step, time, *self._statistics(values)))

    def force_histories(self) -> list[list[Record]]:
        return [rows for name, rows in self._records.items() if name.startswith("forces/")]

    def arrays(self, solver: Solver | None, step: int, time: float) -> dict[str, Floats]:
        """For the result file: the histories up to this instant, and the instant if closed."""
        arrays: dict[str, Floats] = {}
        records = {
            name: [row for row in rows if row[0] < step] for name, rows in self._records.items()
        }
        for name, values in self._measure(solver).items() if solver and self._wanted else ():
            mean, variance = self._statistics(values)
            arrays |= {
                f"{name}/mean": mean,
                f"{name}/variance": variance,
                f"{name}/nodes": values.T,
            }
            if isinstance(samples := self._context.space, SampleSet):
                arrays[f"{name}/standard_error/mean"], arrays[f"{name}/standard_error/variance"] = (
                    standard_errors(values, samples.scramblings)
                )
            records.setdefault(name, []).append((step, time, mean, variance))
        keys = "mean", "variance", "standard_error/mean", "standard_error/variance"
        self.sampled_forces = {
            name: tuple(arrays[f"forces/{hdf5_name(name)}/{key}"] for key in keys)
            for name in self._context.case.output.forces
            if f"forces/{hdf5_name(name)}/{keys[-1]}" in arrays
        }
        for name, rows in records.items():
            for column, series in zip(_COLUMNS, zip(*rows, strict=True), strict=False):
                arrays[f"{name}/history/{column}"] = np.array(series)
        return arrays

    def _statistics(self, values: Floats) -> tuple[Floats, Floats]:
        values, weights = np.ascontiguousarray(values), self._context.node_probabilities
        mean = (values * weights).sum(axis=-1)
        return mean, ((values - mean[..., None]) ** 2 * weights).sum(axis=-1)

    def _measure(self, solver: Solver) -> Mapping[str, Floats]:
        """On rank 0, each monitored value at the nodes, in the user's units."""
        context, units = self._context, self._context.units
        probes, numbers = {}, solver.domain.partition.cells["number"]
        for name, cell in context.problem.probes.items():
            for row in np.flatnonzero(numbers == cell):
                probes[name] = solver.state.at(slice(row, row + 1))[:, 0]
        system = context.system
        patches = [
            (
                boundary.patch.forces,
                boundary.side_numbers,
                boundary.fluxes(solver.operator.residual())[
                    system.slices(system.conserved_names)["momentum"]
                ].swapaxes(0, 1),
            )
            for boundary in solver.operator.boundaries
            if boundary.patch.forces
        ]
        everyone, measured = context.communicator.gather((probes, patches)), {}
        for name, w in sorted(item for probes, _ in everyone for item in probes.items()):
            for quantity, values in context.system.quantities(w).items():
                measured[f"probes/{hdf5_name(name)}/{quantity}"] = values * units[quantity]
        for name in context.case.output.forces if everyone else ():
            parts = [part for _, patches in everyone for part in patches if name in part[0]]
            sides, forces = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
            # The mesh's order gives the same bits on any ranks.
            in_mesh_order = np.ascontiguousarray(forces[np.argsort(sides)])
            if context.system.revolved:  # the radial forces cancel around the axis
                in_mesh_order[:, 1] = 0.0
            measured[f"forces/{hdf5_name(name)}"] = (
                in_mesh_order.sum(axis=0) * units["momentum"] * units["speed"]
            )
        return measured
