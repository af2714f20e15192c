"""Unstructured CGNS. meshio's reader is for a layout of its own, which no other program writes.

Boundaries are the conditions of a zone, under their names and those of their families, and the
sections of faces that no condition covers.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.errors import InputError, listing
from hpcipm.mesh.formats.cgns_tree import Node, read_tree
from hpcipm.mesh.formats.cleaning import CellBlock, RawMesh, check_points, family_of, in_file_order
from hpcipm.mesh.formats.parsing import Damage, without_lengths
from hpcipm.mesh.formats.polyhedra import padded_polygons, polygon_blocks, solid_blocks
from hpcipm.mesh.formats.tagged import joined

#: For each family, the numbers of its types in ElementType_t and their counts of points.
_FAMILIES = {
    "vertex": {2: 1},
    "line": {3: 2, 4: 3, 24: 4, 40: 5},
    "triangle": {5: 3, 6: 6, 25: 9, 26: 10, 41: 12, 42: 15},
    "quad": {7: 4, 8: 8, 9: 9, 27: 12, 28: 16, 43: 16, 44: 25},
    "tetra": {10: 4, 11: 10, 29: 16, 30: 20, 45: 22, 46: 34, 47: 35},
    "pyramid": {12: 5, 13: 14, 21: 13, 31: 21, 32: 29, 33: 30, 48: 29, 49: 50, 50: 55},
    "wedge": {14: 6, 15: 15, 16: 18, 34: 24, 35: 38, 36: 40, 51: 33, 52: 66, 53: 75},
    "hexahedron": {17: 8, 18: 20, 19: 27, 37: 32, 38: 56, 39: 64, 54: 44, 55: 98, 56: 125},
}
_TYPES = {
    code: (name if points == min(types.values()) else f"{name}{points}", points)
    for name, types in _FAMILIES.items()
    for code, points in types.items()
}
_MIXED, _NGON, _NFACE = 20, 22, 23
Numbered = list[tuple[CellBlock, Integers]]  # with each element's number in its zone


def read(content: bytes, path: Path) -> RawMesh:
    root = read_tree(content, path)
    if not (bases := [base for base in root.all("CGNSBase_t") if base.all("Zone_t")]):
        raise InputError("it has no zones. Export the mesh as an unstructured CGNS file.")
    if any(3 <= version.data[0] < 3.09 for version in root.all("CGNSLibraryVersion_t")):
        raise InputError("it is of version 3.0, which numbers cells its own way. Run cgnsupdate.")
    base = max(bases, key=lambda base: int(base.data[0]))
    zones = [_zone(zone) for zone in sorted(base.all("Zone_t"), key=lambda zone: zone.name)]
    points, numbers = joined([zone.points for zone in zones])
    blocks, groups, marks = [], defaultdict[str, list[CellBlock]](list), defaultdict(list)
    for zone, number in zip(zones, numbers, strict=True):
        blocks += [CellBlock(kind, number[cells]) for kind, cells in zone.blocks]
        for name, faces in zone.groups.items():
            groups[name] += [CellBlock(kind, number[cells]) for kind, cells in faces]
        for name, members in zone.point_groups.items():
            marks[name].append(number[members])
    point_groups = {name: np.concatenate(members) for name, members in marks.items()}
    return RawMesh(points, blocks, groups, list(_notes(base, bases)), point_groups)


def _notes(base: Node, bases: Sequence[Node]) -> Iterator[str]:
    if others := [other.name for other in bases if other is not base]:
        yield f'Of the mesh file, the base "{base.name}" is read, and not {listing(others)}.'
    if (count := len(base.all("Zone_t"))) > 1:
        yield f"The mesh file has {count} zones. They are joined where their points coincide."
    route = ("Zone_t", "GridCoordinates_t", "DataArray_t")
    units = [unit for k in range(4) for unit in base.all(*route[:k], "DimensionalUnits_t")]
    length = units[-1]._replace(data=units[-1].data[32:64]).text if units else ""
    if length not in ("", "Meter", "Null", "UserDefined"):
        yield f"The mesh file's unit is the {length.lower()}. Only mesh.scale converts it."


def _zone(zone: Node) -> RawMesh:
    if any(kind.text != "Unstructured" for kind in zone.all("ZoneType_t")):
        raise InputError(f'its zone "{zone.name}" is structured. Export it as unstructured.')
    grid = zone.named("GridCoordinates")
    if (
        grid is None
        or not grid.named("CoordinateY")
        or any(r.data.any() for r in grid.all("Rind_t"))
    ):
        raise InputError(f'its zone "{zone.name}" has no plain Cartesian points. Export it so.')
    axes = [axis for axis in "XYZ" if axis != "Z" or grid.named("CoordinateZ")]
    points = np.column_stack([grid.array(f"Coordinate{axis}") for axis in axes]).astype(float)
    sections = _sections(zone)
    everything = [pair for section in sections.values() for pair in section]
    check_points((block.cells for block, _ in everything), len(points))
    dimension = max((family_of(block.kind).dimension for block, _ in everything), default=0)
    groups, marks = defaultdict[str, list[CellBlock]](list), defaultdict(list)
    covered = [np.zeros(0, np.int64)]
    lower = _merged([pair for pair in everything if family_of(pair[0].kind).dimension < dimension])
    joins = zone.all("ZoneGridConnectivity_t", "GridConnectivity_t")
    periodic = [join for join in joins if join.all("GridConnectivityProperty_t", "Periodic_t")]
    for condition in (*zone.all("ZoneBC_t", "BC_t"), *periodic):
        members, of_points = _members(condition)
        families = [family.text for family in condition.all("FamilyName_t")]
        for name in dict.fromkeys([condition.name, *families]):
            if of_points:
                marks[name].append(members[(members > 0) & (members <= len(points))] - 1)
            else:
                groups[name] += [
                    CellBlock(k, cells[np.isin(own, members)]) for (k, cells), own in lower
                ]
        covered += [members] * (not of_points)
    covered += [members for members, of_points in map(_members, joins) if not of_points]
    for name, section in sections.items():
        faces = _merged([pair for pair in section if family_of(pair[0].kind).dimension < dimension])
        if name and not all(np.isin(own, np.concatenate(covered)).all() for _, own in faces):
            groups[name] += [block for block, _ in faces]
    blocks = [block for block, _ in everything if family_of(block.kind).dimension == dimension]
    return RawMesh(points, blocks, groups, (), {k: np.concatenate(v) for k, v in marks.items()})


def _merged(numbered: Numbered) -> Numbered:
    """One block of each kind, where the order does not matter."""
    parts = defaultdict(list)
    for (kind, cells), numbers in numbered:
        parts[kind].append(np.column_stack([numbers, cells]))
    rows = {kind: np.concatenate(own) for kind, own in parts.items()}
    return [(CellBlock(kind, own[:, 1:]), own[:, 0]) for kind, own in rows.items()]


def _members(condition: Node) -> tuple[Integers, bool]:
    """The numbers that a condition or a section lists, and whether they are those of points."""
    place = [location.text for location in condition.all("GridLocation_t")]
    for child in condition.children:
        if child.name in ("PointList", "PointRange", "ElementList", "ElementRange"):
            own = child.data.astype(np.int64)
            members = np.arange(own.min(), own.max() + 1) if "Range" in child.name else own
            return members, "Point" in child.name and place in ([], ["Vertex"])
    return np.zeros(0, np.int64), False


def _sections(zone: Node) -> dict[str, Numbered]:
    """In the order of their numbers. Polygons that are not all outer faces have no name."""
    nodes = sorted(zone.all("Elements_t"), key=lambda node: int(node.array("ElementRange")[0]))
    ranges = {node.name: _members(node)[0] for node in nodes}
    lists = {node.name: _rows(node) for node in nodes if node.data[0] in (_NGON, _NFACE)}
    polygons = {n.name: padded_polygons(*lists[n.name]) - 1 for n in nodes if n.data[0] == _NGON}
    numbers = np.concatenate([np.zeros(0, np.int64), *(ranges[name] for name in polygons)])
    used = [abs(lists[node.name][0]) for node in nodes if node.data[0] == _NFACE]
    if not used and any(n.named("ParentElements") for n in nodes if n.name in polygons):
        raise InputError("it lists polygons but no cells. Export it with an NFACE_n section.")
    sharing = np.bincount(
        np.concatenate([numbers[:0], *used]), minlength=numbers.max(initial=0) + 1
    )
    sections: dict[str, Numbered] = defaultdict(list)
    for node in nodes:
        name, own = node.name, ranges[node.name]
        if name in polygons:
            blocks = polygon_blocks(polygons[name])
            name *= bool(sharing[own].max(initial=0) < 2)
        elif name in lists:
            faces, ends = lists[name]
            if not np.isin(abs(faces), numbers).all():
                raise Damage(f'the section "{name}" uses a face that does not exist')
            places = np.searchsorted(numbers, abs(faces))
            blocks = solid_blocks(np.concatenate(list(polygons.values())), places, ends)
        else:
            blocks = _standard_blocks(node)
        if (ends := np.cumsum([0, *(len(cells) for _, cells in blocks)]))[-1] != len(own):
            raise Damage(f'the section "{node.name}" does not hold what it announces')
        sections[name] += zip(blocks, np.split(own, ends[1:-1]), strict=False)
    return sections


def _rows(section: Node) -> tuple[Integers, Integers]:
    """The lists of a section of polygons or polyhedra, and where each ends."""
    stream = section.array("ElementConnectivity").astype(np.int64)
    if offsets := section.named("ElementStartOffset"):
        return stream, offsets.data[1:].astype(np.int64)
    return without_lengths(stream)  # before version 4


def _standard_blocks(section: Node) -> list[CellBlock]:
    stream = section.array("ElementConnectivity").astype(np.int64)
    if section.data[0] != _MIXED:
        kind, points = _type(int(section.data[0]))
        return [CellBlock(kind, stream[: len(stream) // points * points].reshape(-1, points) - 1)]
    words, place, kinds, starts = stream.tolist(), 0, [], defaultdict(list)
    while place < len(words):
        kind, points = _type(words[place])
        if place + points < len(words):
            kinds.append(kind)
            starts[kind, points].append(place + 1)
        place += 1 + points
    cells = {k: stream[np.add.outer(own, np.arange(n))] - 1 for (k, n), own in starts.items()}
    return in_file_order(kinds, cells)


def _type(code: int) -> tuple[str, int]:
    if code not in _TYPES:
        raise InputError(f"it has elements of CGNS's type {code}. Convert them to standard cells.")
    return _TYPES[code]
