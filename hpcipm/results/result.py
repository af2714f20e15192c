"""Reads a result, a snapshot or a checkpoint."""

import contextlib
import functools
import numbers
import os
import tomllib
import weakref
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hpcipm.case import Case, load_case
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.results.names import user_name
from hpcipm.results.sampling import Sampler, scaled_system

FORMAT_VERSION = 1

_CELLS_AT_ONCE = 4096


class Group(Mapping[str, Any]):
    """A group of the file. Its items are numpy arrays, read when asked for, or further groups."""

    def __init__(self, opened: Callable[[], Any], path: str) -> None:
        self._opened, self._path = opened, path

    def __getitem__(self, name: Any) -> Any:
        with self._opened() as file:
            stored = {user_name(key): key for key in file.get(self._path, ())}
            stored_name = stored.get(str(name), name if name in stored.values() else None)
            if stored_name is None:
                raise KeyError(f'{self._path} has no "{name}". {suggestion(str(name), stored)}')
            item = file[self._path][stored_name]
            return item[()] if hasattr(item, "shape") else Group(self._opened, item.name)

    def __iter__(self) -> Iterator[str]:
        with self._opened() as file:
            return iter([user_name(key) for key in file.get(self._path, ())])

    def __len__(self) -> int:
        return len(list(iter(self)))

    def __repr__(self) -> str:
        return f"<group {self._path}: {listing(self)}>"


class Result:
    """One instant of a run, in the user's units and the mesh file's order of cells.

    It keeps reading the file that it was opened on, even after a later run has replaced it.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._absolute_path = Path(path), Path(path).absolute()
        try:
            self._file = self.path.open("rb")
            weakref.finalize(self, self._file.close)
            with self._opened() as file:
                self._take(file.attrs)
        except (OSError, KeyError, ValueError) as error:
            reason = getattr(error, "strerror", None) or "it is not a whole hpcipm result"
            raise InputError(f"Cannot read {path}: {reason}. Give a run's .h5 file.") from None

    def _take(self, attributes: Mapping[str, Any]) -> None:
        if (version := int(attributes["format_version"])) > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this hpcipm reads up to version "
                f"{FORMAT_VERSION}. Upgrade hpcipm."
            )
        self._case_text, self.pulls = str(attributes["case"]), int(attributes["pulls"])
        self.status, self.reason = str(attributes["status"]), str(attributes["reason"])
        self.time, self.step = float(attributes["time"]), int(attributes["step"])
        self.ranks, self.loop_seconds = int(attributes["ranks"]), float(attributes["loop_seconds"])

    @functools.cached_property
    def case(self) -> Case:
        """The case that was run. Its relative paths are as they were written."""
        return load_case(tomllib.loads(self._case_text))

    @property
    def mean(self) -> Mapping[str, Any]:
        return self["mean"]

    @property
    def variance(self) -> Mapping[str, Any]:
        return self["variance"]

    @property
    def moments(self) -> Any:
        return self["moments"]

    @property
    def centroids(self) -> Any:
        return self["mesh/centroids"]

    @property
    def volumes(self) -> Any:
        return self["mesh/volumes"]

    def __getitem__(self, path: str) -> Any:
        """Anything in the file, such as "quantile/0.95/pressure": an array, or a mapping."""
        return functools.reduce(
            Group.__getitem__, path.strip("/").split("/"), Group(self._opened, "/")
        )

    __iter__ = None  # or Python would try result[0]

    def __contains__(self, path: str) -> bool:
        with self._opened() as file:
            return path in file

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process, such as a pool's worker, opens the path anew."""
        return Result, (self._absolute_path,)

    def __repr__(self) -> str:
        return f"<Result {self.path}: {self.status} at time {self.time:g}, step {self.step}>"

    def sample(self, quantity: str, /, **inputs: float) -> Any:
        """The field of `quantity` for one value of each random input."""
        case, units = self.case, dict(self["units"])
        if quantity not in self.mean:
            raise InputError(f'"{quantity}" is unknown. {suggestion(quantity, self.mean)}')
        if set(inputs) != set(case.random):
            raise InputError(f"sample needs one value for each of: {listing(case.random)}.")
        for name, distribution in case.random.items():
            low, high = distribution.support
            if not isinstance(inputs[name], numbers.Real):
                raise InputError(f"sample takes one number for {name}. Call it for each value.")
            if not (low <= inputs[name] <= high and np.isfinite(inputs[name])):
                raise InputError(
                    f"{name} = {inputs[name]} cannot occur. Keep to [{low:g}, {high:g}]."
                )
        system = scaled_system(case, self.centroids.shape[1], units)
        point = np.array([[inputs[name] for name in case.random]], float)
        sampler = Sampler(case.method_name, system, case.random_space(), point)
        with self._opened() as file:
            stored = file["ansatz"]
            primitives = [
                sampler(stored[k : k + _CELLS_AT_ONCE])
                for k in range(0, len(stored), _CELLS_AT_ONCE)
            ]
        return (
            system.quantities(np.concatenate(primitives, axis=1)[..., 0])[quantity].T
            * units[quantity]
        )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[Any]:
        import h5py

        with h5py.File(self._file, "r") as file:
            yield file


def read_result(path: str | os.PathLike[str]) -> Result:
    """Open a result, a snapshot or a checkpoint. Raises `InputError`."""
    return Result(path)


def read_rows(result: Result, path: str, rows: range) -> Any:
    """Some rows of a large array."""
    with result._opened() as file:
        return file[path][rows.start : rows.stop]
