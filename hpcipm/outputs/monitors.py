"""Probes, forces and numbers over time. They see the state that the scheme itself works with."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.names import hdf5_name
from hpcipm.outputs.answers import Answers, NumberStatistics
from hpcipm.outputs.definitions import file_key
from hpcipm.outputs.derived import DerivedFields, Flow
from hpcipm.outputs.readings import Readings, number_scope
from hpcipm.outputs.reductions import Gauge
from hpcipm.outputs.tallies import Tallies
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.rules import estimator_for

HISTORY_COLUMNS = ("step", "time", "mean", "variance")
History = list[tuple[int, float, Floats, Floats]]  # rows of those columns


class Monitors:
    """Only rank 0 keeps the records."""

    def __init__(self, context: Context, judges: bool = True) -> None:
        """Unless it `judges`, it gives only the values at the nodes, their means and variances."""
        self._context, self._judges = context, judges
        self.records: dict[str, History] = {}
        #: Of a sample set, at the last instant that was written.
        self.sampled_forces: dict[str, tuple[Floats, ...]] = {}
        #: Of that instant too: the numbers' statistics, and what their reader should know.
        self.answers, self.notes = Answers(), list[str]()
        output = context.case.output
        self.wanted = bool(output.probes or output.forces or output.numbers)
        self._derived = DerivedFields(context.case, context.system, context.units)
        self._gauge = Gauge(context, self._derived)
        self.tallies = Tallies(context, self._derived, self._gauge)
        self._estimator = estimator_for(context.case, context.space)
        self._describe = NumberStatistics(context.case, context.space, self._derived)

    def resume(
        self, old: Case, probes: Mapping[str, Iterable[str]], read: Callable[[str], History]
    ) -> None:
        """Take up the histories of an earlier run that still mean the same. `read` takes a path."""
        case = self._context.case
        formulas, earlier = ({**c.output.fields, **c.output.numbers} for c in (case, old))
        same = all(old.constants.get(k, v) == v for k, v in case.constants.items())
        same &= all(earlier.get(name, source) == source for name, source in formulas.items())
        same &= all(old.output.probes.get(k, v) == v for k, v in case.output.probes.items())
        names = [f"forces/{hdf5_name(name)}" for name in case.output.forces]
        names += [f"numbers/{name}" for name in case.output.numbers if same]
        names += [
            f"probes/{hdf5_name(p)}/{q}"
            for p, position in case.output.probes.items()
            if old.output.probes.get(p) == position
            for q in probes.get(p, ())
            if q not in old.output.fields or (same and q in formulas)
        ]
        self.records |= {name: rows for name in names if (rows := read(name))}

    def record(self, solver: Solver, step: int, time: float) -> None:
        if self.wanted and step % self._context.case.output.history == 0:
            measured = self._measure(solver, time, self.tallies.readings(solver, time))
            for name, values in measured.items():
                self.records.setdefault(name, []).append((step, time, *self._statistics(values)))

    def histories_of_forces_and_numbers(self) -> list[History]:
        return [rows for name, rows in self.records.items() if not name.startswith("probes/")]

    def forces_and_numbers(self, solver: Solver, time: float) -> dict[str, Floats]:
        """Components x nodes, under the names that a message would use. Collective."""
        output = self._context.case.output
        if not (output.forces or output.numbers):
            return {}
        measured = self._measure(solver, time, self.tallies.readings(solver, time))
        names = {f"forces/{hdf5_name(name)}": f'the force on "{name}"' for name in output.forces}
        names |= {f"numbers/{name}": name for name in output.numbers}
        found = {names[path]: np.atleast_2d(measured[path]) for path in measured if path in names}
        return self._context.communicator.broadcast(found)

    @property
    def reading_paths(self) -> dict[str, str]:
        """By the text of each call that the numbers have."""
        numbers, case = self._derived.numbers, self._context.case
        texts = numbers.calls_in(*numbers.formulas.values())
        return {text: f"readings/{file_key(case, text)}" for text in texts}

    def arrays(
        self, solver: Solver | None, step: int, time: float, filtering: Filtering | None
    ) -> dict[str, Floats]:
        """For the result file: the histories up to this instant, and the instant if closed."""
        readings = self.tallies.readings(solver, time) if solver else {}
        measured = self._measure(solver, time, readings) if solver and self.wanted else {}
        return self.arrays_of(measured, readings, step, time, filtering)

    def arrays_of(
        self,
        measured: Mapping[str, Floats],
        readings: Readings,
        step: int,
        time: float,
        filtering: Filtering | None,
    ) -> dict[str, Floats]:
        arrays = {f"restart/{key}": tally for key, tally in self.tallies.of_numbers.items()}
        records = {
            name: [row for row in rows if row[0] < step] for name, rows in self.records.items()
        }
        for name, values in measured.items():
            mean, variance = self._statistics(values)
            found = {"mean": mean, "variance": variance, "nodes": values.T}
            with np.errstate(all="ignore"):
                found |= self._estimator.further_statistics(values) if self._judges else {}
            arrays |= {f"{name}/{statistic}": each for statistic, each in found.items()}
            records.setdefault(name, []).append((step, time, mean, variance))
        self.answers, self.notes = {}, []
        if measured and self._context.case.output.numbers:
            if self._judges:
                self.answers, self.notes = self._describe(readings, time, filtering)
            arrays |= {path: readings[text] for text, path in self.reading_paths.items()}
        for path, answer in self.answers.items():
            arrays |= {f"{path}/{key}": np.array(value) for key, value in answer.items()}
        keys = "mean", "variance", "standard_error/mean", "standard_error/variance"
        self.sampled_forces = {
            name: tuple(arrays[f"forces/{hdf5_name(name)}/{key}"] for key in keys)
            for name in self._context.case.output.forces
            if f"forces/{hdf5_name(name)}/{keys[-1]}" in arrays
        }
        for name, rows in records.items():
            for column, series in zip(HISTORY_COLUMNS, zip(*rows, strict=True), strict=False):
                arrays[f"{name}/history/{column}"] = np.array(series)
        return arrays

    def _statistics(self, values: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # a formula may be undefined
            found = self._estimator.mean_and_variance(values)
        return found["mean"], found["variance"]

    def _measure(self, solver: Solver, time: float, readings: Readings) -> Mapping[str, Floats]:
        """On rank 0, each monitored value at the nodes, in the user's units."""
        context, units = self._context, self._context.units
        scope = number_scope(self._derived, readings, {**context.inputs, "t": time})
        ones = np.ones(context.space.weights.size)
        numbers = {name: scope[name] * ones for name in context.case.output.numbers}
        probes = self._gauge.probes.flows(solver, context.problem.probes, time)
        system = context.system
        patches = [
            (
                boundary.patch.watched,
                boundary.side_numbers,
                boundary.fluxes(solver.operator.residual())[
                    system.slices(system.conserved_names)["momentum"]
                ].swapaxes(0, 1),
            )
            for boundary in solver.operator.boundaries
            if boundary.patch.watched.intersection(context.case.output.forces)
        ]
        everyone, measured = context.communicator.gather(patches), dict[str, Floats]()
        for name, flow in probes.items() if everyone else ():
            found = self._probed(flow)
            measured |= {f"probes/{hdf5_name(name)}/{key}": values for key, values in found.items()}
        for name in context.case.output.forces if everyone else ():
            parts = [part for patches in everyone for part in patches if name in part[0]]
            sides, forces = (np.concatenate([part[k] for part in parts]) for k in (1, 2))
            # The mesh's order gives the same bits on any ranks.
            in_mesh_order = np.ascontiguousarray(forces[np.argsort(sides)])
            if context.system.revolved:  # the radial forces cancel around the axis
                in_mesh_order[:, 1] = 0.0
            measured[f"forces/{hdf5_name(name)}"] = (
                in_mesh_order.sum(axis=0) * units["momentum"] * units["speed"]
            )
        return measured | {f"numbers/{name}": v for name, v in numbers.items() if everyone}

    def _probed(self, flow: Flow) -> dict[str, Floats]:
        context = self._context
        own = context.system.quantities(flow.primitives)
        found = {name: values * context.units[name] for name, values in own.items()}
        scope = self._derived.scope_at_nodes(flow, context.inputs)
        found |= self._derived.fields(scope, flow.primitives.shape[1:])
        return {name: values[..., 0, :] for name, values in found.items()}
