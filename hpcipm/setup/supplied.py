"""Lays the arrays and the functions that a program has given on the case's mesh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Case
from hpcipm.case.loading import changed
from hpcipm.case.schema import DIRECTION
from hpcipm.case.supplied import Array, Function, Supplied
from hpcipm.errors import InputError, suggestion
from hpcipm.mesh import Mesh
from hpcipm.mesh.measures import measured
from hpcipm.mesh.transfer import Donors
from hpcipm.mesh.vectors import chunks


def has_arrays(case: Case) -> bool:
    return any(isinstance(getattr(each, "value", None), Array) for each in case.supplied)


def centroids_of(mesh: Mesh, boundary: str | None = None) -> Floats:
    """Of the cells, or of a boundary's faces, in the order of a result."""
    if boundary is None:
        sides = mesh.side_points.reshape(len(mesh.cells), mesh.faces_per_cell, -1)
        parts = (measured(mesh.points[sides[part]]).centroids for part in chunks(len(sides)))
        return np.concatenate(list(parts))
    alike = [name for name in mesh.boundaries if name.casefold() == boundary.casefold()]
    if boundary not in mesh.boundaries and len(alike) != 1:
        raise InputError(
            f'The mesh has no boundary "{boundary}", and an array needs the faces of one. '
            + suggestion(boundary, mesh.boundaries)
        )
    return mesh.side_middles(mesh.boundaries[boundary if boundary in alike else alike[0]])


class _Nearest:
    def __init__(self, places: Floats) -> None:
        from scipy.spatial import KDTree

        self._tree = KDTree(places)

    def __call__(self, places: Floats) -> Integers:
        return self._tree.query(places)[1]


def with_supplied_values(case: Case, dimension: int, unrefined: Callable[[], Mesh]) -> Case:
    """Each array learns its places, and the function for a vector is split into its components."""
    if not case.supplied:
        return case
    mesh = unrefined() if has_arrays(case) else None
    finders: dict[str | None, tuple[int, Callable[[Floats], Integers]]] = {}

    def placed(array: Array) -> Array:
        assert mesh is not None
        if case.deformation:
            raise InputError(
                f"{array.where} is an array, but under [deformation] the cells move. Give a "
                "function of the place."
            )
        if (name := array.faces_of) not in finders:
            places = centroids_of(mesh, name)
            finders[name] = len(places), _Nearest(places) if name else Donors(mesh, places)
        count, locate = finders[name]
        if count != len(array.values):
            what = f'"{name}" has {count:,} faces' if name else f"the mesh has {count:,} cells"
            raise InputError(
                f"{array.where} has {len(array.values):,} values, but {what}"
                f"{' before mesh.refine' * bool(case.mesh.refine)}. Give one for each: "
                "hpcipm.centroids lists them."
            )
        return replace(array, names=tuple("xyz"[:dimension]), locate=locate)

    def laid(key: str, source: object) -> object:
        if isinstance(source, dict):
            return {inner: laid(inner, each) for inner, each in source.items()}
        if isinstance(source, list):
            return [laid("", part) for part in source]
        value = getattr(source, "value", None)
        if isinstance(value, Array):
            return Supplied.of(placed(value))
        if (
            isinstance(value, Function)
            and dimension > 1
            and key in (*case.equations.vector_names, DIRECTION)
        ):
            return [Supplied.of(replace(value, part=(k, dimension))) for k in range(dimension)]
        return source

    tables = case.to_dict()
    laid_out = changed(
        case,
        {k: laid(k, tables[k]) for k in ("initial", "boundary") if k in tables},
        case.expansions,
    )
    return replace(laid_out, **{k: getattr(case, k) for k in ("random", "keeps_steps", "sampling")})
