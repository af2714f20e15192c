"""The files of one run: their names, and how they are kept whole."""

import contextlib
import errno
import fcntl
import glob
import os
import uuid
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from hpcipm.errors import ComputationError, InputError

NUMBERS_HEADER = ("name", "statistic", "value")
_OTHER_FORMATS = (".vtu", ".vtk", ".xdmf", ".xmf", ".csv", ".png", ".pdf", ".npz", ".mat")


@dataclass(frozen=True)
class OutputFiles:
    result: Path

    def beside(self, suffix: str) -> Path:
        return self.result.with_name(self.result.name.removesuffix(".h5") + suffix)

    @property
    def checkpoint(self) -> Path:
        return self.beside(".checkpoint.h5")

    @property
    def failed(self) -> Path:
        return self.beside(".failed.h5")

    def snapshot(self, index: int) -> Path:
        return self.beside(f".snapshot{index:04d}.h5")

    def temporary(self) -> Path:
        """Unique, so that writers stay apart even on a file system without locks."""
        return self.beside(f".{uuid.uuid4().hex[:12]}.partial")

    def write_text(self, path: Path, text: str) -> None:
        temporary = self.temporary()
        with writing(path, temporary):
            temporary.write_text(text, encoding="utf-8", newline="")
            temporary.replace(path)

    def remove_leftovers(self, snapshots: int, written: Collection[Path]) -> None:
        """After a finished run, what remains of earlier ones."""
        own = {self.checkpoint, self.failed, self.beside(".history.csv")}
        with (
            contextlib.suppress(OSError),
            (table := self.beside(".numbers.csv")).open("rb") as file,
        ):
            if file.readline().rstrip().decode("latin-1") == ",".join(NUMBERS_HEADER):
                own.add(table)
        for path in own - set(written):
            path.unlink(missing_ok=True)
        while self.snapshot(snapshots).exists():
            self.snapshot(snapshots).unlink()
            snapshots += 1

    def check_name(self) -> None:
        if os.path.isdir(self.result):
            raise InputError(f"{self.result} is a folder. Give the output a file name, like a.h5.")
        if self.result.suffix.lower() in _OTHER_FORMATS:
            raise InputError(
                f"{self.result} is not the name of an HDF5 file. End it in .h5: ParaView opens the "
                ".xdmf beside it, and `hpcipm plot` draws it."
            )

    def claim(self) -> contextlib.ExitStack:
        """Keep other runs off this output until the result is closed, or the process dies."""
        self.check_name()
        path, held = self.beside(".lock"), contextlib.ExitStack()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(path.open("a"))
            if _locked(lock.fileno(), path):
                pattern = glob.escape(self.beside(".").name) + "[0-9a-f]" * 12 + ".partial"
                for abandoned in path.parent.glob(pattern):
                    abandoned.unlink()
            with held.enter_context(open(probe := self.temporary(), "wb")):
                probe.unlink()
        except BlockingIOError:
            held.close()
            raise InputError(
                f"Another run is writing {self.result}. Wait for it, or choose another --output."
            ) from None
        except OSError as error:
            held.close()
            raise InputError(
                f"Cannot write {self.result}: {error.strerror}. Choose another place with --output."
            ) from None
        held.callback(path.unlink, missing_ok=True)
        return held


def _locked(descriptor: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # as on some Lustre
            return False
        raise
    if not path.exists() or not os.path.samestat(os.fstat(descriptor), path.stat()):
        raise BlockingIOError  # we hold a file that its last owner has just removed
    return True


def reserve(path: Path, size: int) -> None:
    """Meet a full disk now: MPI-IO reports it badly, or not at all."""
    with path.open("wb") as file:
        try:
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
        except OSError as error:
            if error.errno not in (errno.EINVAL, errno.EOPNOTSUPP):
                raise
    path.unlink()


def sync(path: Path) -> None:
    """A file, or the names in a folder."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextlib.contextmanager
def writing(path: Path, temporary: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        with contextlib.suppress(OSError):
            temporary.unlink()
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise ComputationError(
            f"Cannot write {path}: {reason}. Earlier files are unharmed. "
            "Make room or mend the folder, then run again with --resume."
        ) from None
