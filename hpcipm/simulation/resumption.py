"""After `--resume`, every file beside a result belongs to it. Both functions are collective."""

from pathlib import Path

from hpcipm.case import Case
from hpcipm.parallel import Communicator
from hpcipm.results.files import OutputFiles
from hpcipm.results.result import Result
from hpcipm.results.soundness import set_aside_bad_snapshots
from hpcipm.simulation.companions import Companions
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.restart import is_same_flow


def review_snapshots(
    communicator: Communicator, stored: Result, files: OutputFiles, observer: Observer
) -> None:
    def belongs(snapshot: Result) -> bool:
        return is_same_flow(snapshot.case, stored.case)

    for note in set_aside_bad_snapshots(communicator, stored, files, belongs):
        observer.note(note)


def leave_as_it_is(
    communicator: Communicator, stored: Result, case: Case, files: OutputFiles, observer: Observer
) -> Path:
    """A kill may have come between a finished result and its tables, so those are written anew."""
    observer.note(f"{stored.path} already has what the case asks: nothing to do.")
    if stored.path == files.result:
        companions = Companions(communicator, case, files)
        companions.of_result()
        for note in companions.notes:
            observer.note(note)
    return stored.path
