"""Runs a variant of a case, unless an earlier study has left that very run."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path

from hpcipm.case import Case
from hpcipm.errors import ComputationError, InputError
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.systems import Absent
from hpcipm.simulation.batches.folder import Folder
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.simulate import simulate


class StoppedError(ComputationError):
    """A run has been stopped early, for the reason given. The same study continues it."""

    def __str__(self) -> str:
        how = "Raise time.max_steps" if self.args[0] == "max_steps" else "Run the same command"
        return f"Stopped early ({self.args[0]}). {how} to continue."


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
        old = Result(path).case
        # What a function of the user's gives may change in ways that no digest shows.
        is_known = not (isinstance(old.equations, Absent) or case.supplied)
        return is_fresh and is_known and physics(old) == physics(case)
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
