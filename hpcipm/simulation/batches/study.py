"""Sees a run on samples through, from its first check to its summary."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.outputs.fields import InterruptedOutputError
from hpcipm.parallel import Communicator
from hpcipm.problem.clock import Clock
from hpcipm.problem.context import Context
from hpcipm.problem.deformation import Squeeze
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.soundness import if_sound, tested, to_resume_from
from hpcipm.results.xdmf import notes_on_name
from hpcipm.setup.batches import batches_of, group_count
from hpcipm.setup.cache import cache_notes
from hpcipm.setup.partition import lay_out
from hpcipm.setup.preparation import cell_count
from hpcipm.simulation import restart, resumption
from hpcipm.simulation.batches.ending import Ending
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.batches.goals import unmet_goals
from hpcipm.simulation.batches.splitting import MergedFile
from hpcipm.simulation.batches.worker import Outcome, Relay, Worker
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.starting import Starter
from hpcipm.simulation.stopping import REQUESTS, StopRequests
from hpcipm.uncertainty.sample_set import FEWEST_SAMPLES


class Study:
    """Each group of ranks takes every so-manieth batch. Making one is collective, as is `run`."""

    def __init__(
        self,
        case: Case,
        world: Communicator,
        files: OutputFiles,
        source: Path | None,
        resume: bool,
        requests: StopRequests,
        observer: Observer,
    ) -> None:
        self._world, self._files, self._requests, self._observer = world, files, requests, observer
        self._folder, self._clock, self._resumes = Folder(files.batches), Clock(), resume
        self._stored, self._is_merged = self._find_stored(source)
        with world.agreeing():
            case = restart.with_stored_inputs(case, self._stored or restart.old_result(case))
        with case.named_in_errors():
            cells = world.on_rank_zero(lambda: cell_count(case)) if world.size > 1 else 1
            self._groups = group_count(world.size, cells, len(batches_of(case, cells)))
            self._place, self._group = world.split(self._groups)
            with world.agreeing():
                self._layout = lay_out(self._group, case)
        self._case, self._relay = self._layout.problem.case, Relay(observer)
        starter = Starter(self._group, self._clock, requests, self._relay)
        self._worker = Worker(starter, self._layout, self._folder)
        self._outcomes: dict[range, Outcome] = {}
        self._checked: set[range] = set()

    def run(self) -> Path:
        """Gives the file that holds the outcome."""
        world, stored, notes = self._world, self._stored, list[str]()
        if stored:
            before = restart.before_growth(self._case, stored.case)
            problem = replace(self._layout.problem, case=before)
            notes = world.on_rank_zero(lambda: restart.check_match(stored, problem))
            if self._is_merged:
                resumption.review_snapshots(world, stored, self._files, self._observer)
            if self._is_merged and self._is_done(stored):
                return resumption.leave_as_it_is(
                    world, stored, self._case, self._files, self._observer
                )
            world.on_rank_zero(lambda: restart.check_alike(stored, self._case))
            notes.append(f"Resuming from {stored.path if self._is_merged else self._folder.path}.")
        self._begin(notes)
        while not (reason := self._solve_all()):
            paths = [outcome.path for outcome in self._outcomes.values() if outcome.path]
            unmet = world.on_rank_zero(lambda: unmet_goals(self._case, paths))  # noqa: B023
            count, most = self._case.method.samples or 0, self._case.method.most_samples
            if not unmet or count >= most:
                self._relay.notes += [f"{each} Raise method.most_samples." for each in unmet]
                break
            self._observer.note(f"{unmet[0]} Going on to {min(2 * count, most):,} samples.")
            self._case = restart.with_samples(self._case, min(2 * count, most))
            self._check_batches()
        problem = replace(self._layout.problem, case=self._case)
        context = Context(world, problem, self._case.rule(), self._worker.units, self._clock)
        notes = [note for own in world.allgather(self._relay.notes) for note in own]
        ending = Ending(context, self._files, self._folder, self._outcomes, self._observer)
        has_stepped = any(each.summary and each.summary.steps for each in self._outcomes.values())
        watch = self._requests.watching(self._observer, has_stepped)
        try:
            return ending.write(reason, notes, watch)
        except InterruptedOutputError:
            return ending.write(self._requests.agreed(world), notes, watch)

    @property
    def _batches(self) -> list[range]:
        return batches_of(self._case, self._layout.problem.cells)

    def _find_stored(self, source: Path | None) -> tuple[Result | None, bool]:
        """And whether that is a merged file. A folder of batches is never behind such a file."""
        world = self._world
        for path in world.on_rank_zero(self._folder.states) if self._resumes else ():
            if stored := if_sound(world, path):
                return stored, False
        return to_resume_from(world, source, self._files) if source else None, bool(source)

    def _is_done(self, stored: Result) -> bool:
        has_all = stored.case.method.samples == self._case.method.samples
        is_done = has_all and restart.is_done(stored, self._case)
        is_done &= not restart.new_questions(stored.case, self._case)
        return is_done and not unmet_goals(self._case, [stored.path])

    def _begin(self, notes: list[str]) -> None:
        world, stored, worker = self._world, self._stored, self._worker
        with self._case.named_in_errors(), world.agreeing():
            # Every study has these samples, so its units do not depend on how it has grown.
            first = worker.check(self._case, range(FEWEST_SAMPLES)) if not stored else None
        if first:
            worker.units, notes = first.context.units, notes + first.notes
        if stored:
            worker.units = {name: float(unit) for name, unit in stored["units"].items()}
        problem = first.context.problem if first else self._layout.problem
        squeezes = [problem.squeeze, *self._check_batches()]
        del first
        if not stored or self._is_merged:
            world.on_rank_zero(self._folder.make_way)
            self._split(stored)
        if not self._resumes:
            world.on_rank_zero(lambda: self._files.checkpoint.unlink(missing_ok=True))
        with world.agreeing():
            past = restart.same_samples(self._case, problem)
        worker.past = MergedFile(tested(world, past)) if past else None
        squeeze = min(filter(None, squeezes), default=None)
        self._observer.begin(replace(problem, case=self._case, squeeze=squeeze), world.size)
        for note in (*problem.notes, *notes, *notes_on_name(self._files.result), *cache_notes()):
            self._observer.note(note)

    def _check_batches(self) -> list[Squeeze | None]:
        """Those that are still to start. Gives what any deformation does to their worst cells."""
        known = self._stored.case.method.samples or 0 if self._stored else 0
        batches = [b for b in self._batches if b.stop > known and b not in self._checked]
        self._checked.update(batches)
        found, errors = [], list[tuple[int, str]]()
        for batch in batches[self._place :: self._groups]:
            try:
                found.append(self._worker.check(self._case, batch).context.problem.squeeze)
            except InputError as error:
                errors.append((batch.start, f"{self._case.prefix}{error}"))
                break
        self._world.meet()
        for _, message in sorted(itertools.chain(*self._world.allgather(errors))):
            raise InputError(message)
        return [*itertools.chain(*self._world.allgather(found))]

    def _split(self, stored: Result | None) -> None:
        """Under another name at first, so that the folder has all batches or none."""
        new = Folder(self._files.beside(".batches.partial"))
        self._world.on_rank_zero(new.empty)
        times = stored["restart/snapshot_times"] if stored else ()
        sources: list[tuple[Path, Callable[[OutputFiles], Path | None]]] = [
            (self._files.snapshot(k), lambda files, k=k: files.snapshot(k))  # type: ignore[misc]
            for k in range(len(times))
        ]
        with self._world.agreeing():
            for source, target in [*sources, (stored.path, lambda _: None)] if stored else ():
                merged = MergedFile(Result(source)) if source.exists() else None
                if merged:
                    merged.result._file.trust()  # as all that a run resumes from, it is tested
                wanted = [batch for batch in self._batches if merged and batch in merged.batches]
                for batch in wanted[self._place :: self._groups]:
                    assert merged
                    merged.extract(self._group, batch, new.files(batch), target(new.files(batch)))
        self._world.on_rank_zero(lambda: new.path.rename(self._folder.path))

    def _solve_all(self) -> str:
        """Gives the reason if any batch is left unfinished."""
        batches, own, skipped = self._batches, dict[range, Outcome](), 0
        waiting = [batch for batch in batches if batch not in self._outcomes]
        with self._case.named_in_errors(), self._world.agreeing():
            for k in range(self._place, len(waiting), self._groups):
                request = max(self._group.allgather(self._requests.code))
                left, size = (
                    sum(map(len, waiting[k:])),
                    sum(map(len, waiting[k : k + self._groups])),
                )
                self._observer.samples(batches[-1].stop - left, size, batches[-1].stop)
                may_step = not (request and own)  # a checkpoint needs at least one batch
                if not (outcome := self._worker.solve(self._case, waiting[k], may_step)):
                    skipped = request
                    continue
                own[waiting[k]] = outcome
                if not (outcome.path or waiting[k].start):
                    break  # then the fault is hardly that of some samples
        for outcomes in self._world.allgather(own):
            self._outcomes |= outcomes
        self._outcomes = {
            batch: self._outcomes[batch] for batch in batches if batch in self._outcomes
        }
        reasons = [REQUESTS[max(self._world.allgather(skipped))]]
        reasons += [outcome.reason for outcome in self._outcomes.values()]
        is_lost = not self._outcomes[batches[0]].path
        return "failed" if is_lost else max(reasons, key=lambda r: (bool(r), r in REQUESTS))
