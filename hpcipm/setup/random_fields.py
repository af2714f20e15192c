"""Finds the modes of each random field, on the part of the mesh where the case uses it."""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Case, Values
from hpcipm.case.loading import with_expansions
from hpcipm.case.schema import EVERYWHERE
from hpcipm.mesh import Mesh
from hpcipm.mesh.curve import curve_order
from hpcipm.mesh.vectors import area_vectors, norm
from hpcipm.uncertainty.fields import karhunen_loeve

_MOST_POINTS = 4096
_TOLERATED_SHARE = 0.9


def with_modes(case: Case, mesh: Mesh, sides_of: Callable[[str, str], Integers]) -> Case:
    """`sides_of` takes a table's name and a key. A case that has its modes keeps them."""
    if case.expansions or not case.fields:
        return case
    expansions = {}
    for name, field in case.fields.items():

        def uses(values: Values, name: str = name) -> bool:
            return any(name in dict(part.constants) for parts in values.values() for part in parts)

        keys = [
            ("deformation", key) for key, parts in case.deformation.items() if uses({"": parts})
        ]
        keys += [("boundary", key) for key, each in case.boundary.items() if uses(each.values)]
        is_inside = uses(case.initial) or uses(case.source) or ("deformation", EVERYWHERE) in keys
        sides = [] if is_inside else [sides_of(*key) for key in keys]
        region = _on_faces(mesh, np.concatenate(sides)) if any(map(len, sides)) else _in_box(mesh)
        expansions[name] = karhunen_loeve(field, *region)
    return with_expansions(case, expansions)


def notes_on_modes(case: Case) -> list[str]:
    return [
        f"The modes of {name} hold only {each.share:.0%} of its variance, and leave out its "
        f"shortest waves. Raise random.{name}.modes if those matter."
        for name, each in case.expansions.items()
        if each.share < _TOLERATED_SHARE
    ]


def _on_faces(mesh: Mesh, sides: Integers) -> tuple[Floats, Floats]:
    """Middles and areas. Of many faces, each that is kept stands for an equal area."""
    sides = np.unique(sides)
    middles, areas = mesh.side_middles(sides), np.ones(len(sides))
    if mesh.dimension > 1:
        areas = norm(area_vectors(mesh.side_corners(sides)))
    order = curve_order(middles)
    if len(sides) <= _MOST_POINTS:
        return middles[order], areas[order]
    ends = np.cumsum(areas[order])
    kept = np.searchsorted(ends, (np.arange(_MOST_POINTS) + 0.5) * ends[-1] / _MOST_POINTS)
    return middles[order[kept]], np.ones(_MOST_POINTS)


def _in_box(mesh: Mesh) -> tuple[Floats, Floats]:
    """The middles of about equal cubes, which fill the mesh's bounding box."""
    low, high = mesh.bounds
    counts = np.ones(len(low), np.int64)
    while counts.prod() <= _MOST_POINTS // 2:
        counts[((high - low) / counts).argmax()] += 1
    shares = (np.indices(counts.tolist()).reshape(len(low), -1).T + 0.5) / counts
    return low + shares * (high - low), np.ones(len(shares))
