"""Which of the results' fields to draw."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from hpcipm.analysis.plots.common import plain
from hpcipm.errors import InputError, suggestion
from hpcipm.results.result import Result
from hpcipm.results.xdmf import FIELD_GROUPS

_TITLES = {
    "guard": "cells whose closure is {}",
    "mean": "mean of {}",
    "variance": "variance of {}",
    "quantile": "{} quantile of {}",
    "probability": "probability of {}",
    "sobol": "Sobol index of {} in {}",
    "sobol_total": "total Sobol index of {} in {}",
    "resolution": "estimated relative error of the variance of {}",
}


class Panel(NamedTuple):
    path: tuple[str, ...]
    component: int | None
    title: str

    def values(self, source: Any) -> Any:
        for name in self.path:
            source = source[name]
        return source if self.component is None else source[:, self.component]


def _leaves(group: Any, path: tuple[str, ...]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for name, item in group.items():
        yield from (
            _leaves(item, (*path, name)) if isinstance(item, Mapping) else [((*path, name), item)]
        )


def panels_of(results: Sequence[Result], fields: Sequence[str]) -> list[Panel]:
    stored = [
        {
            path: item.shape
            for group in FIELD_GROUPS
            if group in result
            for path, item in _leaves(result[group], (group,))
        }
        for result in results
    ]
    shared = {"/".join(path): path for path in stored[0] if all(path in other for other in stored)}
    panels, first = [], results[0].case.equations.conserved_names[0]
    for field in fields or [first]:
        names = [field] if field in shared else [f"mean/{field}", f"variance/{field}"]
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
            components, title = stored[0][path][1:], plain(_TITLES[path[0]].format(*path[1:]))
            if components == (2,):
                panels += [Panel(path, k, f"{title}, {axis}") for k, axis in enumerate("xy")]
            else:
                panels.append(Panel(path, 0 if components else None, title))
    return panels
