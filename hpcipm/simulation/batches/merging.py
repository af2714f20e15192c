"""Writes one result, checkpoint or snapshot from the files of some batches."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcipm.errors import ComputationError, listing
from hpcipm.outputs.fields import Fields
from hpcipm.outputs.monitors import Monitors
from hpcipm.problem.context import Context
from hpcipm.problem.values import inputs_at
from hpcipm.results import batch_files
from hpcipm.results.batch_files import FLOWS, contents_of
from hpcipm.results.result import Result
from hpcipm.results.writer import Column, Contents, write
from hpcipm.results.xdmf import in_space
from hpcipm.simulation.batches.pooling import Pool, PooledCells
from hpcipm.simulation.recorder import HURRIED, rule_arrays

_NAMED_FAILURES = 5


class Merger:
    """Of the files at `paths`, by batch. Making one is collective, and so is `write`."""

    def __init__(
        self, context: Context, paths: Mapping[range, Path], failed: Sequence[int] = ()
    ) -> None:
        communicator, case, self._batches = context.communicator, context.case, list(paths)
        found = communicator.on_rank_zero(lambda: [_read(path) for path in paths.values()])
        self._pool = pool = Pool(found, bool(case.deformation))
        numbers = tuple(pool.joined("samples/numbers", 0).tolist())
        case = replace(case, sampling=replace(case.sampling, numbers=numbers, failed=tuple(failed)))
        problem = replace(context.problem, case=case)
        self.context = replace(context, problem=problem, space=case.rule())
        self.monitors, self.fields = Monitors(self.context), Fields(self.context)
        #: The batch that is furthest from its goal, or else has taken the most steps.
        self.last = max(
            found, key=lambda b: (b.attributes["status"] != "finished", b.attributes["step"])
        )
        self._times = [batch.attributes["time"] for batch in found]
        self.time = min(self._times) if case.course.has_time else self.last.attributes["time"]

    @property
    def notes(self) -> list[str]:
        """What the reader of the file should know."""
        batches = (b.attributes["notes"].splitlines() for b in self._pool.batches)
        firsts = {note[:45]: note for notes in reversed([*batches]) for note in notes}
        return [
            *self._on_samples(),
            *firsts.values(),
            *self.fields.verdict.notes,
            *self.monitors.notes,
        ]

    def write(
        self, path: Path, temporary: Path, status: str, reason: str, outdated: Sequence[Path] = ()
    ) -> None:
        communicator = self.context.communicator
        contents = Contents(
            self._columns(status, reason), links={FLOWS: "ansatz"} if status != "failed" else {}
        )
        if communicator.is_rank_zero:
            contents.arrays, contents.outdated = {**self._arrays()}, outdated
            contents.attributes = self.last.attributes | {
                "status": status,
                "reason": reason,
                "time": self.time,
                "variance_error": self.fields.verdict.error,
                "notes": "\n".join(self.notes),
                "ranks": communicator.size,
                "loop_seconds": self.context.clock.loop_seconds,
                "case": self.context.case.to_toml(),
            }
        write(communicator, path, temporary, contents, durable=reason != "snapshot")

    def _columns(self, status: str, reason: str) -> dict[str, Column]:
        context, pool = self.context, self._pool
        cells = PooledCells(context, pool, self.time)
        fields = self.fields.of(cells, None, with_risk=reason not in HURRIED)
        with context.communicator.agreeing():
            if status == "finished" and not self.fields.are_finite(fields):
                raise ComputationError("The result is not finite. Try a lower time.cfl.")
        self.fields.mark_undefined(fields)
        fields |= in_space(fields)
        shapes = context.communicator.broadcast({name: a.shape[1:] for name, a in fields.items()})
        columns = {}
        for name, shape in shapes.items():
            slab = functools.partial(fields.pop, name, np.empty((0, *shape)))
            columns[name] = Column((context.problem.cells, *shape), np.dtype(float), slab)
        for name, (_, _, (count, *rest), dtype) in pool.first.large.items():
            columns[name] = Column(pool.shape(name), dtype, rows=functools.partial(pool.rows, name))
            if pool.is_mean(name):
                read, shape = (
                    functools.partial(pool.by_batch, name),
                    (count, len(pool.batches), *rest),
                )
                columns[f"restart/batches/{name}"] = Column(shape, dtype, rows=read)
        return columns

    def _arrays(self) -> dict[str, np.ndarray]:
        pool, small, context = self._pool, self.last.small, self.context
        paths = [
            name.removesuffix("/history/step") for name in small if name.endswith("/history/step")
        ]
        measured = {p: pool.joined(f"{p}/nodes", 0).T for p in paths if f"{p}/nodes" in small}
        readings = {
            text: pool.joined(path, -1)
            for text, path in self.monitors.reading_paths.items()
            if path in small
        }
        for key in self.monitors.tallies.of_numbers:
            self.monitors.tallies.of_numbers[key] = pool.joined(f"restart/{key}", -1)
        self.monitors.records = {p: pool.history(p, context.case.course.axis) for p in paths}
        kept = ("mesh/", "units/", "random_fields/", "restart/", "residual")
        arrays = {name: array for name, array in small.items() if name.startswith(kept)}
        arrays |= self.monitors.arrays_of(
            measured, readings, self.last.attributes["step"], self.time, None
        )
        arrays["restart/batches/ends"] = np.array([(b.start, b.stop) for b in self._batches])
        for batch, contents in zip(self._batches, pool.batches, strict=True):
            arrays[f"restart/batches/{batch.start}"] = contents.packed()
        return arrays | rule_arrays(context)

    def _on_samples(self) -> list[str]:
        case, notes = self.context.case, []
        count, failed = case.method.samples or 0, case.sampling.failed
        if failed:
            rule = replace(
                case, sampling=replace(case.sampling, numbers=failed[:_NAMED_FAILURES])
            ).rule()
            named = (
                f"sample {n}{inputs_at(rule, k)}" for k, n in enumerate(failed[:_NAMED_FAILURES])
            )
            notes.append(
                f"{len(failed):,} of {count:,} samples have failed: {'; '.join(named)}"
                f"{'; and others' * (len(failed) > _NAMED_FAILURES)}. Means, spreads and fields "
                "are those of the rest, and may be biased. The brackets of numbers allow for any "
                "outcome of the missing ones."
            )
        if self._pool.count + len(failed) < count:
            notes.append(
                f"This file has only {self._pool.count:,} of the {count:,} samples so far."
            )
        if case.course.has_time and min(self._times) < max(self._times):
            times = listing(f"{time:g}" for time in (min(self._times), max(self._times)))
            notes.append(f"The samples have stopped at different times, in the range [{times}].")
        return notes


def _read(path: Path) -> batch_files.Contents:
    contents = contents_of(Result(path))
    del contents.attributes["case"]
    return contents
