"""Assembles what a run writes: snapshots, checkpoints and the result."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hpcipm.arrays import Floats
from hpcipm.errors import ComputationError
from hpcipm.outputs.fields import Fields
from hpcipm.outputs.filter_cost import FilterCost, filter_cost
from hpcipm.outputs.monitors import Monitors
from hpcipm.outputs.solver_cells import SolverCells
from hpcipm.problem.context import Context
from hpcipm.results.batch_files import FLOWS
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result, group_in
from hpcipm.results.sealed import FORMAT_VERSION
from hpcipm.results.systems import description
from hpcipm.results.writer import Column, Contents, write
from hpcipm.results.xdmf import in_space
from hpcipm.scheme.cells.counters import CLOSURES, EVENTS, NODAL, PULLS
from hpcipm.scheme.diagnosis import pull_note
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.companions import Companions
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.restart import stored_history
from hpcipm.simulation.saving import restart_columns, route_to_list
from hpcipm.simulation.shortfalls import shortfall_notes
from hpcipm.simulation.stopping import REQUESTS
from hpcipm.simulation.surface import surface_columns
from hpcipm.uncertainty import SampleSet
from hpcipm.version import __version__

#: These checkpoints leave out quantiles and the like, whose sampling can take minutes.
HURRIED = ("checkpoint", *filter(None, REQUESTS))
#: A mass flow that cannot be met may be why a run ends so.
_NOT_CONVERGED = ("stalled", "max_steps")
_KEPT_COUNTS = {"restart/pulls": PULLS, "restart/closures": CLOSURES, "restart/nodal": NODAL}


def rule_arrays(context: Context) -> dict[str, Any]:
    space, sampling = context.space, context.case.sampling
    arrays = {
        "quadrature/weights": context.node_probabilities,
        **{f"quadrature/nodes/{name}": values for name, values in context.inputs.items()},
        "basis/degrees": space.modes,
        "basis/element_probabilities": space.probabilities,
    }
    if isinstance(space, SampleSet):
        arrays["samples/numbers"], arrays["samples/failed"] = (
            space.numbers,
            np.array(sampling.failed, int),
        )
        arrays["samples/old_count"] = np.array(sampling.old_count)
    return arrays


class Recorder:
    _judges = True

    def __init__(self, context: Context, files: OutputFiles, mesh: Mapping[str, Column]) -> None:
        self._context, self.files, self._mesh = context, files, mesh
        self.monitors, self.fields = Monitors(context, self._judges), Fields(context)
        self.written: list[Path] = []
        self.doubts: list[str] = []  # about the flow so far, and the one that it started from
        self._unmet: list[str] = []  # the mass flows of the result
        self.pulls = 0  # that the last file's state has had, since time 0
        self.companions = Companions(context.communicator, context.case, files)
        self._cost = FilterCost()
        self._earlier_events, self._events = np.zeros(len(EVENTS), int), np.zeros(len(EVENTS), int)

    @property
    def notes(self) -> list[str]:
        """What the reader of the last file should know."""
        pulled = [pull_note(self.pulls, "In all")] if self.pulls else []
        own = [*self._cost.notes, *self.fields.verdict.notes, *self.monitors.notes]
        return [*self.doubts, *self._unmet, *pulled, *own]

    def compile(self, solver: Solver) -> None:
        SolverCells(solver, 0.0).compile()
        self.fields.compile(solver)

    def inherit(self, stored: Result) -> None:
        """Take over what the numbers have gathered over time."""
        self.monitors.tallies.time = stored.time
        for key, tally in self.monitors.tallies.of_numbers.items():
            tally[:] = stored[f"restart/{key}"]

    def resume(self, stored: Result) -> None:
        self.inherit(stored)
        self.doubts = stored["restart"].get("doubts", b"").decode().splitlines()
        probes = group_in(stored, "probes")
        self.monitors.resume(stored.case, probes, functools.partial(stored_history, stored))
        for name, event in _KEPT_COUNTS.items():
            if name in stored:
                self._earlier_events[event] = stored[name]

    def snapshot(self, solver: Solver, progress: Progress) -> None:
        path = self.files.snapshot(len(progress.snapshot_times))
        progress.snapshot_times.append(progress.time)
        self._write(path, solver, progress, "stopped", "snapshot")
        if self._judges:
            self.companions.write_index(progress.snapshot_times)

    def checkpoint(self, solver: Solver, progress: Progress, reason: str) -> None:
        self._write(self.files.checkpoint, solver, progress, "stopped", reason)

    def failure(self, solver: Solver, progress: Progress, reason: str) -> None:
        self._write(self.files.failed, solver, progress, "failed", reason)

    def result(self, solver: Solver, progress: Progress) -> None:
        reason = "settled" * progress.settled
        self._write(self.files.result, solver, progress, "finished", reason)
        self.written = self._conclude(progress)

    def _conclude(self, progress: Progress) -> list[Path]:
        return self.companions.of_result()

    def _write(
        self, path: Path, solver: Solver, progress: Progress, status: str, reason: str
    ) -> None:
        self.doubts += shortfall_notes(self._context, solver.shortfalls, self.doubts)
        if status == "finished" or reason in _NOT_CONVERGED:
            self._unmet = shortfall_notes(self._context, solver.operator.shortfalls(), self.doubts)
        communicator, contents = self._context.communicator, Contents(arrays=self._arrays(progress))
        self._cost = filter_cost(solver, progress.step, progress.time)
        contents.arrays |= self.monitors.arrays(
            None if status == "failed" else solver,
            progress.step,
            progress.time,
            self._cost.filtering,
        )
        temporary = communicator.broadcast(self.files.temporary())
        with solver.state.making_room():
            source = SolverCells(solver, progress.time)
            contents.columns = self._columns(solver, source, status, reason)
            if contents.columns.pop(FLOWS, None):
                contents.links[FLOWS] = "ansatz"
            in_this_run = communicator.add(solver.representation.event_totals()).astype(int)
            self._events = self._earlier_events + in_this_run
            contents.arrays |= {name: self._events[k] for name, k in _KEPT_COUNTS.items()}
            self.pulls = int(self._events[PULLS]) + sum(communicator.allgather(source.pulls))
            if communicator.is_rank_zero:
                contents.attributes = self._attributes(progress, status, reason)
            contents.outdated = self.companions.existing() if status == "finished" else ()
            write(communicator, path, temporary, contents, durable=reason != "snapshot")

    def _attributes(self, progress: Progress, status: str, reason: str) -> dict[str, object]:
        return {
            "format_version": FORMAT_VERSION,
            "hpcipm_version": __version__,
            "status": status,
            "reason": reason,
            "time": progress.time,
            "step": progress.step,
            "pulls": self.pulls,
            "closures": self._events[CLOSURES],
            "nodal_closures": self._events[NODAL],
            "variance_error": self.fields.verdict.error,
            "filter_loss": self._cost.loss,
            "notes": "\n".join(self.notes),
            "ranks": self._context.communicator.size,
            "partitioner": self._context.problem.partitioner,
            "loop_seconds": self._context.clock.loop_seconds,
            "case": self._context.case.to_toml(),
            **description(self._context.case, self._context.system.dimension, self._context.units),
        }

    def _fields(self, source: SolverCells, status: str, reason: str) -> dict[str, Floats]:
        fields = self.fields.of(source, self._cost.filtering, with_risk=reason not in HURRIED)
        with self._context.communicator.agreeing():
            if status == "finished" and not self.fields.are_finite(fields):
                raise ComputationError("The result is not finite. Try a lower time.cfl.")
        self.fields.mark_undefined(fields)
        return fields | in_space(fields)

    def _columns(
        self, solver: Solver, source: SolverCells, status: str, reason: str
    ) -> dict[str, Column]:
        communicator, count = self._context.communicator, self._context.problem.cells
        cells, fields = solver.domain.partition.cells, self._fields(source, status, reason)
        geometry = solver.domain.geometry
        shape = {"mesh/centroids": geometry.mean_centroids, "mesh/volumes": geometry.mean_volumes}
        if geometry.moves and self.fields.use_places:
            shape["mesh/centroids_at_nodes"] = geometry.centroids
        fields |= {name: rows[: len(cells)] for name, rows in shape.items()}
        shapes = max(
            communicator.allgather({name: rows.shape[1:] for name, rows in fields.items()}), key=len
        )
        route = communicator.route_to_slabs(cells["number"], count)
        guarded = fields.get("guard/nodal", np.zeros(len(cells))) != 0

        def column(empty: Floats, rows: Callable[[], Floats]) -> Column:
            return Column((count, *empty.shape[1:]), empty.dtype, lambda: route.push(rows()))

        columns = {}
        # The narrow ones go first, and free their memory for moving the wide ones.
        for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
            empty = np.empty((0, *shapes[name]))
            columns[name] = column(empty, functools.partial(fields.pop, name, empty))
        to_list, listed = route_to_list(communicator, route, guarded)
        numbers = cells["number"][guarded]
        for name, rows in (
            ("cells", numbers),
            ("values", source.nodal_values[: len(numbers)]),
        ):
            if listed:
                slab = functools.partial(to_list.push, rows)
                columns[f"nodal/{name}"] = Column((listed, *rows.shape[1:]), rows.dtype, slab)
        if status != "failed":
            columns |= surface_columns(solver, route)
        columns |= restart_columns(solver, route, resumable=status != "failed")
        return {**self._mesh, **columns}

    def _arrays(self, progress: Progress) -> dict[str, ArrayLike]:
        context = self._context
        arrays: dict[str, ArrayLike] = {
            "mesh/fingerprint": np.bytes_(context.problem.fingerprint),
            **rule_arrays(context),
            **{f"units/{name}": unit for name, unit in context.units.items()},
            "restart/snapshot_times": np.array(progress.snapshot_times, float),
            "restart/changes": np.array(progress.changes, float),
            "restart/inherited_peak": progress.inherited_peak,
            "restart/totals": np.array(progress.totals, float),
            **{f"restart/memory/{name}": kept for name, kept in progress.memory.items()},
        }
        for name, each in context.case.expansions.items():
            keys = "anchors", "weights", "share"
            arrays |= {f"random_fields/{name}/{key}": getattr(each, key) for key in keys}
        if self.doubts:
            arrays["restart/doubts"] = np.bytes_("\n".join(self.doubts).encode())
        return arrays | ({} if context.case.course.has_time else {"residual": progress.residuals})


class BatchRecorder(Recorder):
    """Leaves the statistics and the tables to whoever merges the batches."""

    _judges = False

    def compile(self, solver: Solver) -> None:
        pass

    def failure(self, solver: Solver, progress: Progress, reason: str) -> None:
        """A second try has fewer samples, so the first one's file says more."""
        if not self._context.communicator.broadcast(self.files.failed.exists()):
            super().failure(solver, progress, reason)

    def _fields(self, source: SolverCells, status: str, reason: str) -> dict[str, Floats]:
        return {"ansatz": source.flows()}

    def _conclude(self, progress: Progress) -> list[Path]:
        files, snapshots = self.files, len(progress.snapshot_times)
        self._context.communicator.on_rank_zero(lambda: files.remove_leftovers(snapshots))
        return [files.result]
