"""Which of the results' fields to draw."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.analysis.plots.common import plain
from hpcipm.analysis.plots.views import Sheet, Trace
from hpcipm.arrays import Floats
from hpcipm.errors import InputError, suggestion
from hpcipm.names import hdf5_name
from hpcipm.outputs.answers import at_instant
from hpcipm.outputs.numbers import Numbers
from hpcipm.results.responses import Responses
from hpcipm.results.result import Result
from hpcipm.statistics.titles import TITLES

Names = tuple[str, ...]


class Panel(NamedTuple):
    path: Names
    component: int | None
    title: str
    is_of_wall: bool = False

    def values(self, source: Result | Mapping[str, Mapping[str, Floats]]) -> Floats:
        """One for each cell."""
        if self.is_of_wall:
            raise InputError(f"Only a boundary has {self.path[-1]}. Add --boundary and its name.")
        if isinstance(source, Result):
            field = source["/".join(map(hdf5_name, self.path))]
        else:
            field = source[self.path[0]][self.path[1]]
        return field if self.component is None else field[:, self.component]

    def on(self, result: Result, shown: Sheet | Trace) -> Floats:
        """One for each cell that is shown, or on a boundary for each face."""
        on_wall = self.is_of_wall and shown.normals is not None
        values = np.full(len(shown.cells), np.nan) if on_wall else self.values(result)[shown.cells]
        if shown.normals is not None:
            places, found = Responses(result).on_faces(self.path, shown.cells, shown.normals)
            values[places] = found[:, self.component] if found.ndim > 1 else found
        return values


def _shapes(group: Mapping[str, object], path: Names) -> Iterator[tuple[Names, tuple[int, ...]]]:
    for name, item in group.items():
        if isinstance(item, Mapping):
            yield from _shapes(item, (*path, name))
        else:
            yield (*path, name), np.asarray(item).shape


def _when(result: Result, path: Names) -> str:
    """A probability is easily taken for that of ever passing the limit."""
    case = result.case
    if path[0] != "probability" or not case.course.has_time:
        return ""
    numbers = Numbers(case, case.system(result.centroids.shape[1]))
    return f" {at_instant(result.status == 'finished')}" * numbers.is_momentary(path[1])


def panels_of(results: Sequence[Result], fields: Sequence[str]) -> list[Panel]:
    stored = [
        {
            path: shape
            for group in TITLES
            if group in result
            for path, shape in _shapes(result[group], (group,))
        }
        | dict.fromkeys(Responses(result).wall_paths if "surface/wall" in result else (), ())
        for result in results
    ]
    shared = {"/".join(path): path for path in stored[0] if all(path in other for other in stored)}
    panels, first = [], results[0].case.equations.conserved_names[0]
    for field in fields or [first]:
        names = [field] if field in shared else [f"mean/{field}", f"variance/{field}"]
        if names[0] not in shared and field in results[0].case.output.numbers:
            raise InputError(f"{field} is a number, and no field. Draw it with --number {field}.")
        if names[0] not in shared:
            choices = [
                name.removeprefix("mean/") for name in shared if not name.startswith("variance")
            ]
            where = results[0].path if len(results) == 1 else "every result"
            remedy = suggestion(field, choices)
            raise InputError(f'"{field}" is not in {where}. {remedy} [output] can ask for more.')
        if len(names) == 2 and not any(result.case.random for result in results):
            names.pop()
        for path in map(shared.__getitem__, names):
            components, title = stored[0][path][1:], plain(TITLES[path[0]].format(*path[1:]))
            title += _when(results[0], path)
            if components > (1,):
                axes = "xyz"[: components[0]]
                panels += [Panel(path, k, f"{title}, {axis}") for k, axis in enumerate(axes)]
            else:
                panels.append(Panel(path, 0 if components else None, title, not stored[0][path]))
    return panels
