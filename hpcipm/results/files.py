"""The files of one run: their names, and how they are kept whole."""

import contextlib
import ctypes
import errno
import fcntl
import glob
import itertools
import os
import shutil
import uuid
import zlib
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from hpcipm.errors import ComputationError, InputError

NUMBERS_HEADER = ("name", "statistic", "value")
_OTHER_FORMATS = (".vtu", ".vtk", ".xdmf", ".xmf", ".csv", ".png", ".pdf", ".npz", ".mat")
#: How a file system says that it lacks a call. 524 is Linux's own ENOTSUPP, as from Cray's DVS.
_UNSUPPORTED = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL, 524)


@dataclass(frozen=True)
class OutputFiles:
    result: Path

    def beside(self, suffix: str) -> Path:
        return self.result.with_name(self.result.name.removesuffix(".h5") + suffix)

    @property
    def checkpoint(self) -> Path:
        return self.beside(".checkpoint.h5")

    @property
    def previous_checkpoint(self) -> Path:
        return self.beside(".previous.h5")

    @property
    def failed(self) -> Path:
        return self.beside(".failed.h5")

    @property
    def batches(self) -> Path:
        """The folder of an unfinished run on samples."""
        return self.beside(".batches")

    def samples_table(self, inputs: Collection[Path], headings: Collection[str]) -> Path:
        """Its name changes rather than replace a file without one of these first lines."""
        names = (self.beside(f".samples{k or ''}.csv") for k in itertools.count())
        return next(
            p
            for p in names
            if p.resolve() not in inputs and (not p.exists() or _first_line(p) in headings)
        )

    def snapshot(self, index: int) -> Path:
        return self.beside(f".snapshot{index:04d}.h5")

    def temporary(self) -> Path:
        """Unique, so that writers stay apart even on a file system without locks."""
        return self.result.with_name(self._temporary_name(uuid.uuid4().hex[:12]))

    def _temporary_name(self, tag: str) -> str:
        """Short and plain whatever the user's name is, for the sake of MPI-IO."""
        return f"hpcipm-{zlib.crc32(os.fsencode(self.beside('.').name)):08x}-{tag}.partial"

    def keep_checkpoint(self) -> None:
        """Give the checkpoint a second name, under which it outlives its replacement."""
        with contextlib.suppress(OSError):  # there is none yet, or the file system has no links
            self.previous_checkpoint.unlink(missing_ok=True)
            os.link(self.checkpoint, self.previous_checkpoint)

    def earlier_states(self) -> list[Path]:
        """What could take a damaged checkpoint's place, the latest first."""
        found = filter(Path.exists, [*self._snapshots().values(), self.previous_checkpoint])
        return sorted(found, key=lambda path: path.stat().st_mtime_ns)[::-1]

    def _snapshots(self) -> dict[int, Path]:
        """Those that exist. Some may be missing between them."""
        paths = self.result.parent.glob(f"{glob.escape(self.beside('.snapshot').name)}*.h5")
        numbers = (path.stem.rpartition(".snapshot")[2] for path in paths)
        found = {
            int(number): self.snapshot(int(number)) for number in numbers if number.isdecimal()
        }
        return {index: path for index, path in found.items() if path.exists()}

    def write_text(self, path: Path, text: str) -> None:
        temporary = self.temporary()
        with writing(path, temporary):
            temporary.write_text(text, encoding="utf-8", newline="")
            temporary.replace(path)

    def companions(self) -> list[Path]:
        """The files that tell of a result, but for the table of samples."""
        suffixes = [".xdmf", ".boundaries.xmf", ".boundaries.hdf", ".history.csv"]
        is_own = _first_line(self.beside(".numbers.csv")) == ",".join(NUMBERS_HEADER)
        return [self.beside(suffix) for suffix in suffixes + [".numbers.csv"] * is_own]

    def remove_leftovers(self, snapshots: int, stale: Collection[Path] = ()) -> None:
        """After a finished run, what remains of earlier ones."""
        later = [path for index, path in self._snapshots().items() if index >= snapshots]
        for path in (self.checkpoint, self.previous_checkpoint, self.failed, *later, *stale):
            path.unlink(missing_ok=True)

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
                for abandoned in path.parent.glob(self._temporary_name("*")):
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


def _first_line(path: Path) -> str | None:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return file.readline().rstrip().decode(errors="replace")
    return None


def _locked(descriptor: int, path: Path) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _UNSUPPORTED:
            return False
        raise
    if not path.exists() or not os.path.samestat(os.fstat(descriptor), path.stat()):
        raise BlockingIOError  # we hold a file that its last owner has just removed
    return True


def reserve(path: Path, size: int) -> None:
    """Meet a full disk now: MPI-IO reports it badly, or not at all."""
    with path.open("wb") as file:
        failure = _allocate(file.fileno(), size)
        if failure in _UNSUPPORTED:
            file.truncate(size)  # writes nothing, but meets a limit on the size of files
            disk = shutil.disk_usage(path.parent)
            failure = errno.ENOSPC if disk.total and disk.free < size else 0
        if failure:
            raise OSError(failure, os.strerror(failure))
    path.unlink()


def _allocate(descriptor: int, size: int) -> int:
    """The errno of Linux's own call. Where that fails, posix_fallocate would write every block."""
    fallocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate", None)
    if fallocate is None:
        return errno.ENOSYS
    while fallocate(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(size)):
        if ctypes.get_errno() != errno.EINTR:
            return ctypes.get_errno()
    return 0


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
