"""The files and the summary with which a study ends."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hpcipm.errors import ComputationError
from hpcipm.problem.context import Context
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.soundness import damage
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.batches.merging import Merger
from hpcipm.simulation.batches.worker import Outcome
from hpcipm.simulation.companions import Companions
from hpcipm.simulation.observer import Observer, SampledForce, Summary
from hpcipm.simulation.restart import stored_progress
from hpcipm.uncertainty.sample_set import FEWEST_SAMPLES


class Ending:
    def __init__(
        self,
        context: Context,
        files: OutputFiles,
        folder: Folder,
        outcomes: Mapping[range, Outcome],
        observer: Observer,
    ) -> None:
        self._context, self._files, self._folder = context, files, folder
        self._outcomes, self._observer, self._world = outcomes, observer, context.communicator
        self._failed = [number for outcome in outcomes.values() for number in outcome.failed]
        self._failure = next((each.failure for each in outcomes.values() if each.failure), "")

    def write(self, reason: str, notes: Sequence[str], watch: Callable[[float], bool]) -> Path:
        """`reason` says why it has stopped early, if it has. `watch` is that of `Fields`."""
        files, paths = self._files, self._merged_paths()
        kept = sum(len(batch) - len(self._outcomes[batch].failed) for batch in paths)
        if reason == "failed" or kept < FEWEST_SAMPLES:
            self._fail()
        status, path = ("incomplete" if self._failed else "finished"), files.result
        if reason:
            status, path = "stopped", files.checkpoint
            self._world.on_rank_zero(files.keep_checkpoint)
        with self._context.clock.phase("output"):
            is_whole = sum(map(len, self._outcomes)) == self._context.case.method.samples
            times = self._write_snapshots(list(paths)) if is_whole else []
            merger = Merger(self._context, paths, self._failed)
            merger.fields.watch = watch if not reason else merger.fields.watch
            companions, written = Companions(self._world, merger.context.case, files), [path]
            why = reason or merger.last.attributes["reason"]
            merger.write(
                path, self._temporary(), status, why, () if reason else companions.existing()
            )
            if not reason:
                written = companions.of_result()
            elif times:
                companions.write_index(times)
        if is_whole and len(paths) == sum(bool(each.path) for each in self._outcomes.values()):
            self._world.on_rank_zero(self._folder.remove)
        firsts = {note[:45]: note for note in reversed(notes)}
        first_failure = [f"The first failure: {self._cause}"] * bool(self._failure)
        for note in (*reversed(firsts.values()), *merger.notes, *first_failure, *companions.notes):
            self._observer.note(note)
        self._observer.end(self._summary(merger, reason, written))
        return path

    @property
    def _cause(self) -> str:
        return self._failure.partition(" The last good state")[0]

    def _merged_paths(self) -> dict[range, Path]:
        """Batches that were under way count only if there are no others, since they lag behind."""
        outcomes = self._outcomes.items()
        paths = {batch: each.path for batch, each in outcomes if each.path}
        ended = {b: paths[b] for b, each in outcomes if each.path and each.reason in _AT_THE_END}
        return ended or paths

    def _temporary(self) -> Path:
        return self._world.broadcast(self._files.temporary())

    def _fail(self) -> None:
        message, batch = self._cause, next(iter(self._outcomes))
        if self._world.broadcast((path := self._folder.files(batch).failed).exists()):
            merger = Merger(self._context, {batch: path})
            merger.write(self._files.failed, self._temporary(), "failed", message)
            message += f" The last good state is in {self._files.failed}."
        self._world.on_rank_zero(self._folder.remove)
        raise ComputationError(f"{message} Too few samples are left to go on.")

    def _write_snapshots(self, batches: Sequence[range]) -> list[float]:
        """Those that all batches have. Gives their times."""

        def paths_of(index: int) -> dict[range, Path] | None:
            paths = {batch: self._folder.files(batch).snapshot(index) for batch in batches}
            return paths if all(path.exists() for path in paths.values()) else None

        first, times = self._outcomes[batches[0]].path, list[float]()
        for index, time in enumerate(Result(first or "")["restart/snapshot_times"].tolist()):
            paths, merged = self._world.broadcast(paths_of(index)), self._files.snapshot(index)
            if bad := [path for path in (paths or {}).values() if damage(self._world, path)]:
                self._observer.note(f"{bad[0]} is damaged, so {merged.name} is left out.")
            if bad or not paths:  # any file of that name has other samples
                self._world.on_rank_zero(functools.partial(merged.unlink, missing_ok=True))
            else:
                merger = Merger(self._context, paths, self._failed)
                merger.write(merged, self._temporary(), "stopped", "snapshot")
            times.append(time)
        return times

    def _summary(self, merger: Merger, reason: str, written: Sequence[Path]) -> Summary:
        summaries = [each.summary for each in self._outcomes.values() if each.summary]
        clocks = self._world.allgather(self._context.clock.seconds)
        drifts = sorted(
            itertools.chain(*(s.drifts.items() for s in summaries)), key=lambda d: abs(d[1])
        )
        progress = stored_progress(Result(written[0]))
        return Summary(
            reason=reason,
            progress=replace(progress, settled=merger.last.attributes["reason"] == "settled"),
            steps=sum(summary.steps for summary in summaries),
            events={"closures": 0},
            drifts=dict(drifts),
            seconds={p: sum(c.get(p, 0.0) for c in clocks) / len(clocks) for p in list(clocks[0])},
            loop_seconds=self._context.clock.loop_seconds,
            imbalance=max((summary.imbalance for summary in summaries), default=1.0),
            rebalances=sum(summary.rebalances for summary in summaries),
            files=written,
            standard_errors=merger.fields.verdict.standard_errors,
            forces={n: SampledForce(*f) for n, f in merger.monitors.sampled_forces.items()},
            answers=merger.monitors.answers,
            peaks=merger.fields.verdict.peaks,
            batches=len(self._outcomes),
            failed=len(self._failed),
        )


_AT_THE_END = "", "max_steps", "stalled"
