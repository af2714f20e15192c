"""Files in which arrays of numbers mark the boundaries, and files in several pieces."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh, check_points, family_of

GHOSTS = "vtkGhostType"
_DUPLICATE, _REFINED, _HIDDEN, _HIDDEN_POINT = 1, 8, 32, 2  # its flags
_BOOKKEEPING = ("vtk", "global", "pedigree")  # arrays that number cells, not boundaries


class FilePiece(NamedTuple):
    """One part of a file, with points of its own."""

    points: Floats
    blocks: Sequence[CellBlock]
    tags: Mapping[str, np.ndarray]  # arrays with a value for each cell: NaN if it is no number
    point_tags: Mapping[str, np.ndarray] = {}


def polygon_kind(corners: int) -> str:
    if corners not in (3, 4):
        raise InputError(f"it has polygons with {corners} corners. Split them into triangles.")
    return "triangle" if corners == 3 else "quad"


def is_physical(key: str) -> bool:
    return "physical" in key.lower() or key == "cell_tags"


def names_in(fields: Mapping[str, np.ndarray]) -> dict[tuple[int, int], str]:
    """meshio keeps each of Gmsh's names as a field that holds the tag and the dimension."""
    pairs = {name: np.ravel(v) for name, v in fields.items() if np.asarray(v).dtype.kind in "iu"}
    return {(int(pair[1]), int(pair[0])): name for name, pair in pairs.items() if len(pair) == 2}


def tagged_mesh(pieces: Sequence[FilePiece], names: Mapping[tuple[int, int], str]) -> RawMesh:
    """One array of tags groups the faces. `names` go by (dimension, tag)."""
    notes: list[str] = []
    for piece in pieces:
        check_points((cells for _, cells in piece.blocks), len(piece.points))
    pieces = _without_ghosts(pieces, notes)
    points, numbers = joined([piece.points for piece in pieces])
    kinds = {kind for piece in pieces for kind, cells in piece.blocks if len(cells)}
    of_faces = max((family_of(kind).dimension for kind in kinds), default=0) - 1
    blocks, faces, groups = [], [], defaultdict(list)
    for piece, number in zip(pieces, numbers, strict=True):
        for (kind, cells), rows in _with_rows(piece.blocks):
            blocks.append(CellBlock(kind, number[cells]))
            if len(cells) and family_of(kind).dimension == of_faces:
                faces.append((blocks[-1], {key: own[rows] for key, own in piece.tags.items()}))
    key = _chosen([tags for _, tags in faces], notes)
    for (kind, cells), tags in faces:
        for tag in map(int, np.unique(tags[key]) if key in tags else ()):
            name = names.get((of_faces, tag), str(tag))
            groups[name].append(CellBlock(kind, cells[tags[key] == tag]))
    stray = {key: None for p in pieces for key in (*p.tags, *p.point_tags) if is_physical(key)}
    if stray and not faces:
        notes.append(
            f"The mesh file has the array {listing(stray)}, but no cells for the boundary's edges "
            "or faces, so it names no boundary. Export those too, with the array as cell data."
        )
    elif not groups and (
        stray := {k: None for p in pieces for k in p.point_tags if is_physical(k)}
    ):
        notes.append(f"The point array {listing(stray)} names no boundary. Make it cell data.")
    return RawMesh(points, _each_once(blocks) if len(pieces) > 1 else blocks, groups, notes)


def numbered_groups(
    blocks: Sequence[CellBlock], tags: Sequence[Integers], names: Mapping[int, str] | None = None
) -> dict[str, list[CellBlock]]:
    """The faces by their tags, of which each block has an array."""
    of_faces = max((family_of(kind).dimension for kind, c in blocks if len(c)), default=0) - 1
    groups = defaultdict(list)
    for (kind, cells), own in zip(blocks, tags, strict=True):
        for tag in map(int, np.unique(own) if family_of(kind).dimension == of_faces else ()):
            groups[(names or {}).get(tag, str(tag))].append(CellBlock(kind, cells[own == tag]))
    return groups


def _with_rows(blocks: Sequence[CellBlock]) -> Iterator[tuple[CellBlock, slice]]:
    first = 0
    for block in blocks:
        yield block, slice(first, first := first + len(block.cells))


def _without_ghosts(pieces: Sequence[FilePiece], notes: list[str]) -> list[FilePiece]:
    """Without the cells that VTK does not show. Among several pieces, another has the duplicate."""
    kept, lost = list(pieces), 0
    for place, piece in enumerate(pieces):
        if piece.blocks and (GHOSTS in piece.tags or GHOSTS in piece.point_tags):
            of_points = piece.point_tags.get(GHOSTS, np.zeros(len(piece.points))).astype(int)
            hidden = [(of_points[cells] & _HIDDEN_POINT).any(axis=1) for _, cells in piece.blocks]
            flags = _HIDDEN * np.concatenate(hidden) | np.asarray(piece.tags.get(GHOSTS, 0), int)
            own = flags & (_DUPLICATE | _REFINED | _HIDDEN) == 0
            lost += np.count_nonzero(flags & (_REFINED | _HIDDEN) if len(pieces) > 1 else ~own)
            blocks = [CellBlock(b.kind, b.cells[own[rows]]) for b, rows in _with_rows(piece.blocks)]
            tags = {key: values[own] for key, values in piece.tags.items()}
            kept[place] = piece._replace(blocks=blocks, tags=tags)
    if lost:
        notes.append(
            f"The array {GHOSTS} marks {lost} of the mesh file's cells and faces as hidden, "
            "refined or another file's. They are left out."
        )
    return kept


def _chosen(tags: Sequence[Mapping[str, np.ndarray]], notes: list[str]) -> str:
    """The array that most likely numbers the boundaries, given all arrays' values on the faces."""
    keys = {key: None for own in tags for key in own if not key.lower().startswith(_BOOKKEEPING)}
    values = {key: np.concatenate([own[key] for own in tags if key in own]) for key in keys}
    real = {key: own.dtype.kind == "f" for key, own in values.items()}
    whole = [key for key in keys if not real[key] or (values[key] % 1 == 0).all()]
    whole.sort(key=lambda key: (not is_physical(key), real[key], "geom" in key))
    if unfit := [key for key in keys if key not in whole and (is_physical(key) or not whole)]:
        notes.append(
            "These cell arrays do not hold one whole number for each of the boundary's edges or "
            f"faces, so they name no boundary: {listing(unfit)}."
        )
    if not whole:
        return "\0"
    best, *others = whole
    others = [key for key in others if not real[key] or np.ptp(values[key])]
    if is_physical(best):
        others, remedy = list(filter(is_physical, others)), "remove this one"
    else:
        remedy = 'put "physical" in its name'
    if others or (real[best] and not is_physical(best)):
        advice = f" To use another ({listing(others)}), {remedy}." if others else ""
        notes.append(f'The boundaries go by the numbers in the cell array "{best}".{advice}')
    return best


def _each_once(blocks: Sequence[CellBlock]) -> list[CellBlock]:
    """A piece may list another's cells again, as unmarked ghosts or to give them tags."""
    kept = list(blocks)
    for form in {(kind, cells.shape[1]) for kind, cells in blocks}:
        places = [k for k, (kind, cells) in enumerate(blocks) if (kind, cells.shape[1]) == form]
        rows = np.sort(np.concatenate([blocks[k].cells for k in places]))
        first = np.zeros(len(rows), bool)
        first[np.unique(rows, axis=0, return_index=True)[1]] = True
        ends = np.cumsum([len(blocks[k].cells) for k in places])
        for k, own in zip(places, np.split(first, ends[:-1]), strict=True):
            kept[k] = CellBlock(form[0], blocks[k].cells[own])
    return kept


def joined(lists: Sequence[Floats]) -> tuple[Floats, list[Integers]]:
    """The points, and each list's numbers among them. Lists share the points that coincide.

    A point that one list has twice, as on the two sides of a baffle, stays two points.
    """
    if len(lists) == 1:
        return lists[0], [np.arange(len(lists[0]))]
    keyed = []
    for points in lists:
        order = np.lexsort(points.T)
        rows, repeats = np.arange(len(points)), np.empty(len(points))
        fresh = (np.diff(points[order], axis=0, prepend=np.nan) != 0).any(axis=1)
        repeats[order] = rows - np.maximum.accumulate(rows * fresh)
        keyed.append(np.column_stack([points, repeats]))
    joined, numbers = np.unique(np.concatenate(keyed), axis=0, return_inverse=True)
    return joined[:, :-1], np.split(numbers.ravel(), np.cumsum([len(p) for p in lists])[:-1])
