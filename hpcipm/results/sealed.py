"""A result's file, whose every array is tested against its checksum when it is first read."""

import contextlib
import threading
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcipm.checksums import UNREADABLE, MismatchError, check_array, entries_of
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.names import user_name

if TYPE_CHECKING:
    import h5py

FORMAT_VERSION = 3


class DamagedError(InputError):
    @classmethod
    def of(cls, path: Path, fault: object) -> "DamagedError":
        return cls(f"{path} is damaged: {fault}. Restore it from a copy, or run its case again.")


def is_sealed(file: "h5py.File") -> bool:
    """Version 1 has no checksums, and those of a later version are not known here."""
    return 1 < file.attrs["format_version"] <= FORMAT_VERSION


class SealedFile:
    """It holds on to the file that it was opened on, even after a later run has replaced that."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._path, self._stream = path, path.open("rb")
        weakref.finalize(self, self._stream.close)
        with h5py.File(self._stream, "r") as file:
            self.attributes = dict(file.attrs)
            if (version := int(self.attributes["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, and this hpcipm reads up to version "
                    f"{FORMAT_VERSION}. Upgrade hpcipm."
                )
            with self._reporting():
                self._entries = entries_of(file, is_sealed(file))
        self._untested, self._held = set(self._entries), threading.local()

    def trust(self) -> None:
        """After all ranks together have tested the whole file."""
        self._untested.clear()

    @contextlib.contextmanager
    def opened(self) -> Iterator["Items"]:
        """Opening takes longer than most reads, so those within one block share it."""
        import h5py

        if held := getattr(self._held, "items", None):
            yield held
            return
        with self._reporting((OSError, RuntimeError)), h5py.File(self._stream, "r") as file:
            try:
                self._held.items = items = Items(self, file)
                yield items
            finally:
                self._held.items = None

    def has(self, file: "h5py.File", path: str) -> bool:
        """Damage to a name must not pass for an array that the run did not write."""
        with self._reporting():
            if path in file:
                return True
            if any(f"{name}/".startswith(f"{path.strip('/')}/") for name in self._entries):
                raise MismatchError(f"{path.strip('/')} is missing")
        return False

    def item(self, file: "h5py.File", path: str) -> Any:
        """It must exist."""
        with self._reporting():
            if (name := path.strip("/")) in self._untested:
                return self._tested(file, name)
            return file[path]

    def _tested(self, file: "h5py.File", name: str) -> "h5py.Dataset":
        dataset = check_array(file, name, self._entries[name])
        self._untested.discard(name)
        return dataset

    @contextlib.contextmanager
    def _reporting(self, kinds: tuple[type[Exception], ...] = UNREADABLE) -> Iterator[None]:
        try:
            yield
        except MismatchError as error:
            raise DamagedError.of(self._path, error) from None
        except kinds as error:
            if getattr(error, "errno", None):  # the disk or the network, and not the file
                raise InputError(f"Cannot read {self._path}: {error}. Try again.") from None
            raise DamagedError.of(self._path, "it cannot be read") from None


class Items:
    """The datasets and groups of an open file, by their whole paths."""

    def __init__(self, sealed: SealedFile, file: "h5py.File") -> None:
        self._sealed, self.untested = sealed, file

    def __getitem__(self, path: str) -> Any:
        return self._sealed.item(self.untested, path)

    def __contains__(self, path: str) -> bool:
        return self._sealed.has(self.untested, path)


class Group(Mapping[str, Any]):
    """A group of the file. Its items are numpy arrays, read when asked for, or further groups."""

    def __init__(self, file: SealedFile, path: str) -> None:
        self._file, self._path = file, path

    def __getitem__(self, name: str | float) -> Any:
        with self._file.opened() as file:
            is_plain = str(name).isidentifier()
            stored = str(name) if is_plain else self._names(file).get(str(name), str(name))
            path = f"{self._path.rstrip('/')}/{stored}"
            if not stored.strip(".") or "/" in stored or path not in file:
                choices = suggestion(str(name), self._names(file))
                raise KeyError(f'{self._path} has no "{name}". {choices}')
            item = file[path]
            return item[()] if hasattr(item, "shape") else Group(self._file, path)

    def __iter__(self) -> Iterator[str]:
        with self._file.opened() as file:
            return iter(self._names(file))

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __repr__(self) -> str:
        return f"<group {self._path}: {listing(self)}>"

    def _names(self, file: Items) -> dict[str, str]:
        """As the user knows them, and as they are stored."""
        keys = file[self._path]
        return {user_name(key if isinstance(key, str) else repr(key)): key for key in keys}
