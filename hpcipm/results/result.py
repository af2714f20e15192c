"""Reads a result, a snapshot or a checkpoint."""

import dataclasses
import functools
import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Case
from hpcipm.case.loading import with_expansions
from hpcipm.case.schema import Sampling
from hpcipm.checksums import UNREADABLE
from hpcipm.equations import System
from hpcipm.errors import InputError, listing, suggestion
from hpcipm.results.sealed import Group, SealedFile
from hpcipm.results.stored import nodal_primitives, rows_of
from hpcipm.results.systems import stored_case
from hpcipm.statistics.response import VALUE
from hpcipm.uncertainty import Rule
from hpcipm.uncertainty.fields import Expansion

if TYPE_CHECKING:
    from hpcipm.results.surrogates import Surrogate

#: The statuses of a run that has reached its end: with all its samples, and without some.
ENDED = "finished", "incomplete"


class Result:
    """One instant of a run, in the user's units and the mesh file's order of cells.

    It keeps reading the file that it was opened on, even after a later run has replaced it.
    Each array is tested against its checksum when it is first read.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path, self._absolute_path = Path(path), Path(path).absolute()
        try:
            self._file = SealedFile(self.path)
            self._take(self._file.attributes)
        except UNREADABLE as error:
            reason = getattr(error, "strerror", None) or "it is not a whole hpcipm result"
            remedy, saved = "Give a run's .h5 file.", Path(f"{str(path)[:-3]}.checkpoint.h5")
            if isinstance(error, FileNotFoundError) and saved.exists():
                remedy = f"That run has not finished. Its last state is in {saved}."
            raise InputError(f"Cannot read {path}: {reason}. {remedy}") from None

    def _take(self, attributes: Mapping[str, Any]) -> None:
        self._case_text, self.pulls = str(attributes["case"]), int(attributes["pulls"])
        self.status, self.reason = str(attributes["status"]), str(attributes["reason"])
        self.time, self.step = float(attributes["time"]), int(attributes["step"])
        self.ranks, self.loop_seconds = int(attributes["ranks"]), float(attributes["loop_seconds"])
        #: What cut the mesh for the ranks: "none" on one rank, and "" if the file does not say.
        self.partitioner = str(attributes.get("partitioner", ""))
        #: The estimated relative L1 error of the worst variance. Version 1 has no estimate.
        self.variance_error = float(attributes.get("variance_error", math.nan))
        #: What the run said about how far this result can be trusted.
        self.notes = tuple(str(attributes.get("notes", "")).splitlines())
        if self.pulls and "notes" not in attributes:
            self.notes = (
                f"{self.pulls:,} closure(s) were pulled toward the mean. The variance may be far "
                "too low.",
            )

    @functools.cached_property
    def case(self) -> Case:
        """The case that was run. Its relative paths are as they were written."""
        system = self._file.attributes.get("system")
        case = stored_case(tomllib.loads(self._case_text), system, self.path.name)
        if fields := case.fields:
            stored = self["random_fields"]
            case = with_expansions(case, {n: Expansion(f, **stored[n]) for n, f in fields.items()})
        if case.is_sampled:
            case = dataclasses.replace(case, sampling=self._sampling(case))
        if case.joint.stepped:  # earlier releases had other nodes for these
            nodes, stored = case.rule().values, self["quadrature/nodes"]
            if not all(np.array_equal(nodes[n].ravel(), stored[n]) for n in case.joint.stepped):
                return dataclasses.replace(case, keeps_steps=False)
        return case

    def _sampling(self, case: Case) -> Sampling:
        if "samples" not in self:
            return Sampling(old_count=case.method.samples or 0)
        numbers, failed = (
            tuple(np.asarray(self["samples"].get(k, [])).tolist()) for k in ("numbers", "failed")
        )
        return Sampling(numbers, failed, int(self["samples/old_count"]))

    @property
    def mean(self) -> Mapping[str, Floats]:
        return self["mean"]

    @property
    def variance(self) -> Mapping[str, Floats]:
        return self["variance"]

    @property
    def moments(self) -> Floats:
        return self["moments"]

    @property
    def centroids(self) -> Floats:
        return self["mesh/centroids"]

    @property
    def volumes(self) -> Floats:
        return self["mesh/volumes"]

    def __getitem__(self, path: str) -> Any:
        """Anything in the file, such as "quantile/0.95/pressure": an array, or a mapping."""
        with self._file.opened():
            root = Group(self._file, "/")
            return functools.reduce(Group.__getitem__, path.strip("/").split("/"), root)

    __iter__ = None  # or Python would try result[0]

    def __contains__(self, path: str) -> bool:
        with self._file.opened() as file:
            return path in file

    def __reduce__(self) -> tuple[type["Result"], tuple[Path]]:
        """Another process, such as a pool's worker, opens the path anew."""
        return Result, (self._absolute_path,)

    def __repr__(self) -> str:
        return f"<Result {self.path}: {self.status} at time {self.time:g}, step {self.step}>"

    def _repr_html_(self) -> str:
        from hpcipm.results.summary import summary_html

        return summary_html(self)

    def sample(self, quantity: str, /, **inputs: ArrayLike) -> Floats:
        """The field or the number `quantity` at given values of the random inputs.

        The values may be arrays. Their broadcast shape then comes before the field's own. This is
        the result of the example under `hpcipm.run`, whose pressure is the input `p`:

        >>> import hpcipm
        >>> hpcipm.read_result("rest.h5").sample("pressure", p=[95e3, 110e3]).round(-1)
        array([[ 95000.,  95000.,  95000.,  95000.],
               [110000., 110000., 110000., 110000.]])
        """
        from hpcipm.results.responses import Responses  # the compiler is slow to load
        from hpcipm.statistics.rules import estimator_for

        if quantity not in (known := [*self.mean, *self.case.output.numbers]):
            raise InputError(f'"{quantity}" is unknown. {suggestion(quantity, known)}')
        values, space = _values(self.case, inputs), self.case.rule()
        space.joint.check_computed(values)
        points = space.joint.points(values) if values else np.empty(0)
        shape = points.shape[:-1]
        points = points.reshape(math.prod(shape), len(values))
        sampler, stored = estimator_for(self.case, space).sampler(points), Responses(self)
        if quantity not in self.mean:
            return sampler(stored.of_number(quantity), VALUE).reshape(shape)
        field = np.concatenate(
            [sampler(part, quantity) for part in stored.of_cells(len(points))], -1
        )
        field = np.moveaxis(field, 0, -1) if quantity in stored.system.vector_names else field
        return field.reshape(shape + field.shape[1:])

    def surrogate(self, name: str) -> "Surrogate":
        """The number `name` as a fast function of the inputs, whose `error` is cross-validated.

        It takes the inputs as `sample` does.
        """
        from hpcipm.results.responses import Responses
        from hpcipm.results.surrogates import Surrogate

        if name not in (known := self.case.output.numbers):
            remedy = suggestion(name, known) if known else "Set output.numbers, and run again."
            raise InputError(f'{self.path} has no number "{name}". {remedy}')
        if not self.case.random or not np.isfinite(nodal := self["numbers"][name]["nodes"]).all():
            why = "is undefined at some nodes" if self.case.random else "has no random inputs"
            raise InputError(
                f"{name} {why}, so it has no surrogate. Change the case, and run again."
            )
        checked = functools.partial(_values, self.case)
        return Surrogate(self.case, Responses(self).of_number(name), nodal, checked)


def _values(case: Case, inputs: Mapping[str, ArrayLike]) -> dict[str, Floats]:
    """The inputs' values, broadcast together."""
    inputs = dict(inputs)
    for name, field in case.fields.items():
        if np.shape(inputs.get(name, 0))[-1:] == (field.modes,):
            amplitudes = np.moveaxis(np.asarray(inputs.pop(name)), -1, 0)
            inputs |= zip(field.inputs(name), amplitudes, strict=True)
    if set(inputs) != set(case.random):
        counts = {name: f" ({field.modes} amplitudes)" for name, field in case.fields.items()}
        wanted = listing(name + counts.get(name, "") for name in case.joint.groups)
        raise InputError(f"Give one value for each of: {wanted}.")
    columns = []
    for name, distribution in case.random.items():
        try:
            if np.asarray(inputs[name]).dtype.kind not in "biufO":
                raise TypeError
            values = np.asarray(inputs[name], float)
        except (TypeError, ValueError):
            raise InputError(f"Give a number or an array of numbers for {name}.") from None
        low, high = distribution.support
        if (bad := values[~((low <= values) & (values <= high) & np.isfinite(values))]).size:
            raise InputError(f"{name} = {bad[0]} cannot occur. Keep to [{low:g}, {high:g}].")
        columns.append(values)
    try:
        return dict(zip(case.random, np.broadcast_arrays(*columns), strict=True))
    except ValueError:
        shapes = ", ".join(f"{n} {c.shape}" for n, c in zip(case.random, columns, strict=True))
        raise InputError(f"The shapes do not broadcast: {shapes}. Make them agree.") from None


def read_result(path: str | os.PathLike[str]) -> Result:
    """Open a result, a snapshot or a checkpoint. Raises `InputError`.

    This is the result of the example under `hpcipm.run`:

    >>> import hpcipm
    >>> result = hpcipm.read_result("rest.h5")
    >>> result.time
    0.01
    >>> result.mean["density"].round(3)
    array([1.2, 1.2, 1.2, 1.2])
    """
    return Result(path)


def group_in(result: Result, name: str) -> Mapping[str, Any]:
    """Empty if the file has none."""
    return result[name] if name in result else {}  # noqa: SIM401


def read_flow(result: Result, system: System, space: Rule, cells: Integers) -> Floats:
    """Components x some ascending cells x nodes, in the solver's units."""
    with result._file.opened() as file:
        return nodal_primitives(file, result.case.traits, system, space, cells)


def read_samples(result: Result, cells: Integers, samples: Integers) -> Floats:
    """As `read_flow`, but of only some samples, since all could be far too many."""
    low, found = samples.min(), []
    with result._file.opened() as file:
        for part in np.array_split(cells, 1 + len(cells) * (np.ptp(samples) + 1) // (1 << 18)):
            found.append(
                rows_of(file["ansatz"], part, slice(low, samples.max() + 1))[:, samples - low]
            )
    return np.moveaxis(np.concatenate(found), -1, 0)


def read_rows(result: Result, path: str, rows: range) -> Floats:
    """Some rows of a large array."""
    with result._file.opened() as file:
        return file[path][rows.start : rows.stop]
