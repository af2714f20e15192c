"""What VTU, XDMF and SU2 share: cell types that go by number, and groups that do too."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.cleaning import Block, RawMesh, family_of

#: By VTK's numbers. A name that ends in digits is of higher order.
VTK_TYPES = {
    **{1: "vertex", 2: "vertex", 3: "line", 5: "triangle", 8: "pixel", 9: "quad", 10: "tetra"},
    **{11: "voxel", 12: "hexahedron", 13: "wedge", 14: "pyramid", 21: "line3", 22: "triangle6"},
    **{23: "quad8", 24: "tetra10", 25: "hexahedron20", 26: "wedge15", 27: "pyramid13"},
    **{28: "quad9", 29: "hexahedron27", 30: "quad6", 31: "wedge12", 32: "wedge18"},
    **{33: "hexahedron24", 34: "triangle7", 35: "line4", 37: "pyramid19"},
    **{  # Lagrange and Bézier cells of any order
        first + k: f"{name}0"
        for first in (68, 75)
        for k, name in enumerate(
            ["line", "triangle", "quad", "tetra", "hexahedron", "wedge", "pyramid"]
        )
    },
}
_BOOKKEEPING = ("vtk", "global", "pedigree")  # arrays that number cells, not boundaries


class Piece(NamedTuple):
    """One part of a file, with points of its own."""

    points: Floats
    blocks: Sequence[Block]
    tags: Mapping[str, Integers]  # arrays with a whole number for each cell


def polygon_kind(corners: int) -> str:
    if corners not in (3, 4):
        raise InputError(f"it has polygons with {corners} corners. Split them into triangles.")
    return "triangle" if corners == 3 else "quad"


def tagged_mesh(pieces: Sequence[Piece], names: Mapping[tuple[int, int], str]) -> RawMesh:
    """One array of tags groups the faces. `names` go by (dimension, tag)."""
    points, numbers = _joined([piece.points for piece in pieces])
    dimensions = [{family_of(b.kind).dimension for b in p.blocks if len(b.cells)} for p in pieces]
    of_faces = max(set().union(*dimensions), default=0) - 1
    keys = _ranked(p.tags for p, own in zip(pieces, dimensions, strict=True) if of_faces in own)
    blocks, groups, notes = [], defaultdict(list), []
    if len(keys) > 1 and not _is_physical(keys[0]):
        notes.append(
            f'The boundaries go by the numbers in the cell array "{keys[0]}". To use another '
            f'({listing(keys[1:])}), put "physical" in its name.'
        )
    for piece, number in zip(pieces, numbers, strict=True):
        tags, first = piece.tags.get(keys[0]) if keys else None, 0
        for kind, cells in piece.blocks:
            if cells.size and not 0 <= cells.min() <= cells.max() < len(number):
                raise InputError("a cell uses a point that does not exist. Export it again.")
            blocks.append(block := Block(kind, number[cells]))
            if tags is not None and family_of(kind).dimension == of_faces:
                own = tags[first : first + len(cells)]
                for tag in np.unique(own).tolist():
                    name = names.get((of_faces, tag), str(tag))
                    groups[name].append(Block(kind, block.cells[own == tag]))
            first += len(cells)
    return RawMesh(points, _each_once(blocks) if len(pieces) > 1 else blocks, groups, notes)


def _is_physical(key: str) -> bool:
    return "physical" in key or key == "cell_tags"


def _ranked(tags: Iterable[Mapping[str, Integers]]) -> list[str]:
    """The names of the arrays that may number the boundaries, the likeliest first."""
    keys = {key: None for own in tags for key in own if not key.lower().startswith(_BOOKKEEPING)}
    return sorted(keys, key=lambda key: (not _is_physical(key), "geom" in key))


def _each_once(blocks: Sequence[Block]) -> list[Block]:
    """A piece may list another's cells again, as unmarked ghosts or to give them tags."""
    kept = list(blocks)
    for form in {(kind, cells.shape[1]) for kind, cells in blocks}:
        places = [k for k, (kind, cells) in enumerate(blocks) if (kind, cells.shape[1]) == form]
        rows = np.sort(np.concatenate([blocks[k].cells for k in places]))
        first = np.zeros(len(rows), bool)
        first[np.unique(rows, axis=0, return_index=True)[1]] = True
        ends = np.cumsum([len(blocks[k].cells) for k in places])
        for k, own in zip(places, np.split(first, ends[:-1]), strict=True):
            kept[k] = Block(form[0], blocks[k].cells[own])
    return kept


def _joined(lists: Sequence[Floats]) -> tuple[Floats, list[Integers]]:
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
