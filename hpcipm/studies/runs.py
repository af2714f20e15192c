"""Runs a variant of a case, unless an earlier study has left that very run."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.simulate import simulate


class StoppedError(Exception):
    """A run has been stopped from outside. The same study continues it."""


def is_result_of(path: Path, case: Case, idle: tuple[str, ...] = ()) -> bool:
    """But for the `idle` keys of `[output]`. It is stale once its mesh or its start is newer."""

    def physics(of: Case) -> dict[str, object]:
        tables = of.to_dict()
        limits = {k: v for k, v in tables["time"].items() if k not in ("walltime", "max_steps")}
        output = {k: v for k, v in tables["output"].items() if k not in idle}
        return tables | {"time": limits, "output": output}

    with suppress(InputError, OSError):
        sources = [case.path.parent / name for name in (case.mesh.file, case.start) if name]
        # A file that is moved or unpacked keeps its old time of writing, but not that of its entry.
        changes = (max(each.stat().st_mtime, each.stat().st_ctime) for each in sources)
        is_fresh = all(path.stat().st_mtime >= change for change in changes)
        return is_fresh and physics(Result(path).case) == physics(case)
    return False


def _is_under_way(files: OutputFiles, case: Case) -> bool:
    states = [files.checkpoint, *Folder(files.batches).states()[:1]]
    return any(is_result_of(path, case) for path in states)


@dataclass(frozen=True)
class Runner:
    """Its methods are collective."""

    communicator: Communicator
    #: Makes the observer of one run.
    watch: Callable[[], AbstractContextManager[Observer]] = lambda: nullcontext(Observer())
    announce: Callable[[str], None] = lambda text: None

    def say(self, text: str) -> None:
        if self.communicator.is_rank_zero:
            self.announce(text)

    def __call__(self, case: Case, path: Path) -> Result:
        """One that has stalled gives its checkpoint. Raises `StoppedError` after any other stop."""
        files, communicator = OutputFiles(path), self.communicator
        if communicator.on_rank_zero(lambda: is_result_of(files.result, case)):
            self.say(f"{path} is already done.")
            return Result(path)
        resumes = communicator.on_rank_zero(lambda: _is_under_way(files, case))
        with self.watch() as observer:
            result = Result(simulate(case, communicator, files, resumes, True, observer))
        communicator.allgather(None)  # no rank may replace the file before all have opened it
        if result.status == "stopped" and result.reason != "stalled":
            raise StoppedError(result.reason)
        return result
