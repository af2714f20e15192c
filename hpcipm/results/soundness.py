"""All ranks together test the files that a run is about to build on."""

import contextlib
from collections.abc import Callable
from pathlib import Path

from hpcipm import checksums
from hpcipm.errors import InputError
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.sealed import DamagedError, is_sealed


def damage(communicator: Communicator, path: Path) -> str:
    return checksums.damage(communicator, path, is_sealed)


def tested(communicator: Communicator, result: Result) -> Result:
    """Afterwards no rank has to read a whole array for the sake of its own rows."""
    if fault := damage(communicator, result.path):
        raise DamagedError.of(result.path, fault)
    result._file.trust()
    return result


def if_sound(communicator: Communicator, path: Path) -> Result | None:
    if damage(communicator, path):
        return None
    with communicator.agreeing():
        result = Result(path)
    result._file.trust()
    return result


def to_resume_from(communicator: Communicator, path: Path, files: OutputFiles) -> Result:
    if result := if_sound(communicator, path):
        return result
    earlier = communicator.on_rank_zero(files.earlier_states)
    whole = next((file for file in earlier if not damage(communicator, file)), None)
    remedy = f"To resume from an earlier state, copy {whole} to {files.checkpoint}."
    if whole is None:
        remedy = "There is no earlier state to resume from. Remove that file to start anew."
    raise DamagedError(f"{path} is damaged: {damage(communicator, path)}. {remedy}")


def set_aside_bad_snapshots(
    communicator: Communicator,
    stored: Result,
    files: OutputFiles,
    belongs: Callable[[Result], bool],
) -> list[str]:
    """Those that are damaged, or that another run has left in their place. Gives notes."""

    def rename(path: Path) -> Path:
        with contextlib.suppress(OSError):
            path = path.rename(path.with_suffix(".unused"))
        return path

    def is_stray(path: Path, time: float) -> bool:
        with contextlib.suppress(InputError):
            snapshot = Result(path)
            return snapshot.time != time or not belongs(snapshot)
        return True

    notes = []
    for index, time in enumerate(stored["restart/snapshot_times"]):
        if not communicator.broadcast((path := files.snapshot(index)).exists()):
            continue
        if fault := damage(communicator, path):
            fault = f"is damaged: {fault}"
        elif communicator.on_rank_zero(lambda: is_stray(path, time)):  # noqa: B023
            fault = "is from another run"
        if fault:
            aside = communicator.on_rank_zero(lambda: rename(path))
            notes.append(
                f"The snapshot {path} {fault}. It is now {aside.name}, and the series for ParaView "
                "goes on without it."
            )
    return notes
