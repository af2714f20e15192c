"""Assembles what a run writes: snapshots, checkpoints and the result."""

import functools
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcipm.errors import ComputationError
from hpcipm.kernels.counters import PULLS
from hpcipm.results.files import OutputFiles
from hpcipm.results.history import history_csv
from hpcipm.results.result import FORMAT_VERSION, Result
from hpcipm.results.writer import Column, Contents, write
from hpcipm.results.xdmf import XdmfIndex
from hpcipm.solver.core import Method
from hpcipm.solver.output.fields import Fields
from hpcipm.solver.output.monitors import Monitors
from hpcipm.solver.progress import Progress
from hpcipm.solver.setup.context import Context
from hpcipm.solver.stopping import REQUESTS
from hpcipm.version import __version__

#: These checkpoints leave out quantiles and the like, whose sampling can take minutes.
_HURRIED = ("checkpoint", *filter(None, REQUESTS))


class Recorder:
    def __init__(self, context: Context, files: OutputFiles, mesh: Mapping[str, Column]) -> None:
        self._context, self.files, self._mesh = context, files, mesh
        self.fields, self.monitors = Fields(context), Monitors(context)
        self.written: list[Path] = []
        self.pulls = 0  # that the last file's state has had, since time 0
        self._index, self._earlier_pulls = XdmfIndex(), 0

    def resume(self, stored: Result) -> None:
        self.monitors.resume(stored, stored.step)
        self._earlier_pulls = int(stored["restart/pulls"])

    def snapshot(self, method: Method, progress: Progress) -> None:
        path = self.files.snapshot(len(progress.snapshot_times))
        progress.snapshot_times.append(progress.time)
        self._write(path, method, progress, "stopped", "snapshot")
        self._write_index(progress, {})

    def checkpoint(self, method: Method, progress: Progress, reason: str) -> None:
        self._write(self.files.checkpoint, method, progress, "stopped", reason)

    def failure(self, method: Method, progress: Progress, reason: str) -> None:
        self._write(self.files.failed, method, progress, "failed", reason)

    def result(self, method: Method, progress: Progress) -> None:
        files, communicator = self.files, self._context.communicator
        contents = self._write(files.result, method, progress, "finished", "")
        self._write_index(progress, {progress.time: files.result})
        self.written = [files.result, files.beside(".xdmf")]
        if self._context.case.output.probes or self._context.case.output.forces:
            table = files.beside(".history.csv")
            communicator.on_rank_zero(lambda: files.write_text(table, history_csv(contents.arrays)))
            self.written.append(table)
        communicator.on_rank_zero(
            lambda: files.remove_leftovers(len(progress.snapshot_times), self.written)
        )

    def _write_index(self, progress: Progress, last: dict[float, Path]) -> None:
        series = {time: self.files.snapshot(k) for k, time in enumerate(progress.snapshot_times)}
        path = self.files.beside(".xdmf")
        self._context.communicator.on_rank_zero(
            lambda: self.files.write_text(path, self._index.text(series | last))
        )

    def _write(
        self, path: Path, method: Method, progress: Progress, status: str, reason: str
    ) -> Contents:
        communicator, contents = self._context.communicator, Contents(arrays=self._arrays(progress))
        contents.arrays |= self.monitors.arrays(
            None if status == "failed" else method, progress.step, progress.time
        )
        temporary = communicator.broadcast(self.files.temporary())
        with method.making_room():
            contents.columns = self._columns(method, status, reason)
            own = np.array([method.event_totals()[PULLS], method.output_pulls])
            in_steps, in_output = map(int, communicator.add(own))
            contents.arrays["restart/pulls"] = self._earlier_pulls + in_steps
            self.pulls = self._earlier_pulls + in_steps + in_output
            if communicator.is_rank_zero:
                contents.attributes = self._attributes(progress, status, reason)
            write(communicator, path, temporary, contents, durable=reason != "snapshot")
        return contents

    def _attributes(self, progress: Progress, status: str, reason: str) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "hpcipm_version": __version__,
            "status": status,
            "reason": reason,
            "time": progress.time,
            "step": progress.step,
            "pulls": self.pulls,
            "ranks": self._context.communicator.size,
            "loop_seconds": self._context.clock.loop_seconds,
            "case": self._context.case.to_toml(),
        }

    def _columns(self, method: Method, status: str, reason: str) -> dict[str, Column]:
        communicator, count, cells = (
            self._context.communicator,
            self._context.problem.cells,
            method.domain.partition.cells,
        )
        fields = self.fields.of(method, with_risk=reason not in _HURRIED)
        with communicator.agreeing():
            if status == "finished" and not all(np.isfinite(a).all() for a in fields.values()):
                raise ComputationError("The result is not finite. Try a lower time.cfl.")
        fields |= {"mesh/centroids": cells["centroid"], "mesh/volumes": cells["volume"]}
        shapes = max(
            communicator.allgather({name: rows.shape[1:] for name, rows in fields.items()}), key=len
        )
        route = communicator.route_to_slabs(cells["number"], count)

        def column(empty: Any, rows: Callable[[], Any]) -> Column:
            return Column((count, *empty.shape[1:]), empty.dtype, lambda: route.push(rows()))

        columns = {}
        # The narrow ones go first, and free their memory for moving the wide ones.
        for name in sorted(shapes, key=lambda name: math.prod(shapes[name])):
            empty = np.empty((0, *shapes[name]))
            columns[name] = column(empty, functools.partial(fields.pop, name, empty))
        for name, empty in method.state_layout().items() if status != "failed" else ():
            columns[f"restart/cells/{name}"] = column(empty, functools.partial(method.state, name))
        return {**self._mesh, **columns}

    def _arrays(self, progress: Progress) -> dict[str, Any]:
        context, space = self._context, self._context.space
        arrays = {
            "mesh/fingerprint": np.bytes_(context.problem.fingerprint),
            "quadrature/weights": context.node_probabilities,
            **{f"quadrature/nodes/{name}": values.ravel() for name, values in space.values.items()},
            "basis/degrees": space.modes,
            "basis/element_probabilities": space.probabilities,
            **{f"units/{name}": unit for name, unit in context.units.items()},
            "restart/snapshot_times": np.array(progress.snapshot_times, float),
            "restart/changes": np.array(progress.changes, float),
        }
        return arrays | ({"residual": progress.residuals} if context.case.time.steady else {})
