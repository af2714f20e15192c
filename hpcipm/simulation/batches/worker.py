"""Solves the batches that one group of ranks has been given."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from hpcipm.case import Case
from hpcipm.errors import InputError, SampleError
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.soundness import if_sound
from hpcipm.setup.batches import batch_case
from hpcipm.setup.partition import Layout
from hpcipm.simulation import restart
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.batches.splitting import MergedFile
from hpcipm.simulation.observer import Observer, Summary
from hpcipm.simulation.progress import Progress
from hpcipm.simulation.recorder import BatchRecorder
from hpcipm.simulation.starting import Start, Starter
from hpcipm.simulation.summary import run_and_summarise


class Outcome(NamedTuple):
    """Of one batch. Without a path, all its samples have failed."""

    path: Path | None
    reason: str = ""  # why it has stopped early
    failed: tuple[int, ...] = ()
    summary: Summary | None = None
    failure: str = ""  # the first one's message


class Relay(Observer):
    """Hands on a batch's progress, and keeps its notes for the end."""

    def __init__(self, observer: Observer) -> None:
        self._observer, self.notes = observer, list[str]()

    def note(self, text: str) -> None:
        self.notes.append(text)

    def compiling(self) -> None:
        self._observer.compiling()

    def step(self, progress: Progress) -> None:
        self._observer.step(progress)


class Worker:
    """All its methods are collective in the group."""

    def __init__(self, starter: Starter, layout: Layout, folder: Folder) -> None:
        self._starter, self._layout, self._folder = starter, layout, folder
        self._communicator, self._cells = starter.communicator, layout.problem.cells
        #: Those of all batches.
        self.units: Mapping[str, float] = {}
        #: A result of the same samples, whose flow a run of no length takes at its own time.
        self.past: MergedFile | None = None

    def check(self, case: Case, batch: range) -> Start:
        """Refuses bad values as a run would."""
        return self._starter.start(self._layout, batch_case(case, batch, self._cells), None)

    def solve(self, case: Case, batch: range, may_step: bool) -> Outcome | None:
        """Gives None if that needs steps which it may not take."""
        files, stored, failure = self._folder.files(batch), self._stored(case, batch), ""
        old = self._old(batch)
        before = stored or old
        kept = sorted(set(before.case.sampling.numbers or ())) if before else list(batch)
        if stored and restart.is_done(stored, case) and _has_all_output(stored, case):
            return Outcome(stored.path, failed=_others(batch, kept))
        if not may_step:
            return None
        while kept:
            own = batch_case(case, batch, self._cells, kept)
            try:
                summary = self._run(own, files, stored, old)
                return Outcome(
                    summary.files[0], summary.reason, _others(batch, kept), summary, failure
                )
            except SampleError as error:
                numbers, stored = own.sampling.numbers or (), None
                lost = {numbers[node] for node in error.nodes} or set(kept)
                kept, failure = [n for n in kept if n not in lost], failure or str(error)
                self._communicator.on_rank_zero(lambda: _forget(files))
        return Outcome(None, failed=tuple(batch), failure=failure)

    def _run(
        self, case: Case, files: OutputFiles, stored: Result | None, old: Result | None
    ) -> Summary:
        start = self._starter.start(self._layout, case, stored, self.units, old)
        recorder = BatchRecorder(start.context, files, start.mesh)
        loop = self._starter.loop(start, recorder)
        loop.is_done = stored is not None and restart.is_done(stored, case)
        del start
        return run_and_summarise(loop, recorder)

    def _stored(self, case: Case, batch: range) -> Result | None:
        """A damaged file costs only its own batch."""
        path = self._communicator.on_rank_zero(lambda: self._folder.latest(batch))
        if not (stored := if_sound(self._communicator, path) if path else None):
            self._communicator.on_rank_zero(lambda: _forget(self._folder.files(batch)))
            return None
        with self._communicator.agreeing():
            problem = dataclasses.replace(
                self._layout.problem, case=restart.before_growth(case, stored.case)
            )
            try:
                restart.check_match(stored, problem)
            except InputError as error:
                raise InputError(str(error).replace("that file", str(self._folder.path))) from None
        return stored

    def _old(self, batch: range) -> Result | None:
        if not self.past or batch not in self.past.batches:
            return None
        files = self._folder.files(batch, ".past")
        self.past.extract(self._communicator, batch, files, files.result)
        return Result(files.result)


def _has_all_output(stored: Result, case: Case) -> bool:
    """An earlier release's file lacks some of what statistics are made from."""
    return not restart.new_questions(stored.case, case) and "samples/failed" in stored


def _others(batch: range, kept: list[int]) -> tuple[int, ...]:
    return tuple(number for number in batch if number not in kept)


def _forget(files: OutputFiles) -> None:
    for path in (files.result, files.checkpoint):
        path.unlink(missing_ok=True)
