"""Reads parts of a converted mesh. A cell gets the same record as it would in the whole mesh."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import h5py
import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.mesh.converted import listed, pieces, rows_at
from hpcipm.mesh.geometry import Wishes, cell_records
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.periodic import PeriodicPairs, Turns
from hpcipm.mesh.shapes import padded_with_first


class Seams(NamedTuple):
    """What a case makes of the open sides of the whole mesh. All sides are stored ones."""

    sides: Integers  # rising
    twins: Integers  # OPEN, or the periodic counterpart
    patches: Integers
    turns: Turns | None  # of those sides
    moved: Integers  # the points that periodic pairs have moved, rising
    places: Floats  # where those are now


@dataclass(frozen=True, kw_only=True)
class Part(Mesh):
    """Some cells of a mesh, in the order of their numbers."""

    numbers: Integers
    positions: Integers
    point_numbers: Integers
    whole_shapes: tuple[int, ...]
    known_twins: Integers
    known_boundaries: Mapping[str, Integers] = field(default_factory=dict)

    @property
    def shapes(self) -> tuple[int, ...]:
        return self.whole_shapes

    @property
    def twins(self) -> Integers:
        return self.known_twins

    @property
    def boundaries(self) -> dict[str, Integers]:
        return dict(self.known_boundaries)

    def number_of(self, cell: int) -> int:
        return int(self.numbers[cell])

    def stored(self, sides: Integers) -> Integers:
        """The stored sides for some of this part's own. OPEN stays OPEN."""
        cells, faces = divmod(sides, self.faces_per_cell)
        return np.where(sides == OPEN, OPEN, self.positions[cells] * self.faces_per_cell + faces)

    def own(self, stored: Integers) -> Integers:
        """The reverse. A side that is not in this part becomes OPEN."""
        (positions, faces), order = divmod(stored, self.faces_per_cell), np.argsort(self.positions)
        cells = order[np.searchsorted(self.positions, positions, sorter=order) % len(order)]
        return np.where(
            self.positions[cells] == positions, cells * self.faces_per_cell + faces, OPEN
        )

    def seams(self, pairs: PeriodicPairs, patches: Integers) -> Seams:
        """For a skin, from the pairs and the patches that a case gives its sides."""
        sides = np.flatnonzero(self.twins == OPEN)
        turns = pairs.turns
        points = pairs.snapped_points()
        sides = sides[np.argsort(self.stored(sides))]
        moved = (points != self.points).any(axis=1)
        return Seams(
            self.stored(sides),
            self.stored(pairs.twins[sides]),
            patches[sides],
            turns and turns._replace(of_sides=turns.of_sides[sides]),
            self.point_numbers[moved],
            points[moved],
        )


class SlabReader:
    """An open converted mesh, as a case scales it and perhaps revolves it."""

    def __init__(self, file: h5py.File, scale: float, revolved: bool) -> None:
        self._file, self._scale = file, scale
        self.cells, _, self.dimension = file["curve/corners"].shape
        self._faces, self._revolved = file["curve/twins"].shape[1], revolved and self.dimension == 2

    def skin(self) -> Part:
        """The cells at the boundary, which is all that boundary conditions need to see."""
        positions = self._file["skin/positions"][()]
        part, stored = self._part(positions, rows_at(self._file["curve/twins"], positions))
        twins = np.where(stored == OPEN, OPEN, np.arange(len(stored)))  # the rest are as if void
        groups = {
            name: part.own(self._file[f"skin/sides/{index}"][()])
            for index, name in enumerate(listed(self._file, "groups"))
        }
        return replace(
            part,
            groups={name: part.side_points[sides] for name, sides in groups.items()},
            notes=listed(self._file, "notes"),
            known_twins=twins,
            known_boundaries={name: sides for name, sides in groups.items() if len(sides)},
        )

    def slab(self, own: range, seams: Seams, wishes: Wishes) -> tuple[Part, Records]:
        """The cells at the positions `own` with two layers around them, and the own records."""
        positions = np.arange(own.start, own.stop) if own else np.zeros(1, np.int64)
        for _ in range(2):
            twins = self._closed_twins(positions, seams)
            positions = np.union1d(positions, twins[twins != OPEN] // self._faces)
        part, stored = self._part(positions, self._closed_twins(positions, seams))
        twins, sides = part.own(stored), np.arange(len(stored))
        places = np.searchsorted(seams.sides, part.stored(sides))
        patches = np.append(seams.patches, 0)[places]  # right wherever a side is truly open
        if turns := seams.turns:
            is_joined = np.append(seams.sides, OPEN)[places] == part.stored(sides)
            turns = turns._replace(of_sides=np.append(turns.of_sides, 0)[places] * is_joined)
        points = part.points.copy()
        _, here, there = np.intersect1d(part.point_numbers, seams.moved, return_indices=True)
        points[here] = seams.places[there]
        snapped = replace(part, points=points)
        records = cell_records(snapped, twins, patches, wishes, turns)

        records["position"] = part.positions[records["number"]]
        order = np.argsort(records["position"])
        first = np.searchsorted(positions, own.start)
        records = records.take(order[first : first + len(own)])
        for key in {"number", "neighbours", "second_neighbours"} & {*(records.dtype.names or ())}:
            cells = records[key]
            cells[cells >= 0] = part.numbers[cells[cells >= 0]]
        # A face is numbered by the first of its sides, and that is the same side in every part.
        records["faces"] = part.stored(sides[(twins == OPEN) | (sides <= twins)])[records["faces"]]
        return part, records

    def result_arrays(self) -> Iterator[tuple[str, h5py.Dataset]]:
        names: list[str] = []
        self._file["mesh"].visit(names.append)
        items = ((f"mesh/{name}", self._file["mesh"][name]) for name in names)
        return ((name, item) for name, item in items if isinstance(item, h5py.Dataset))

    def points(self, rows: slice) -> Floats:
        """Rows of mesh/points."""
        points = self._scale * self._file["mesh/points"][rows]
        if self._revolved:
            points[self._file["near_axis/points"][rows], 1] = 0.0
        return points

    def fingerprint(self) -> str:
        """As `Mesh.fingerprint`, piece by piece."""
        digest = hashlib.sha256()
        for rows in pieces(self._file["mesh/points"]):
            digest.update(self.points(rows)[:, : self.dimension].tobytes())
        for rows in pieces(self._file["mesh/cells"]):
            digest.update(padded_with_first(self._file["mesh/cells"][rows]).tobytes())
        return digest.hexdigest()[:32]

    def _closed_twins(self, positions: Integers, seams: Seams) -> Integers:
        twins = rows_at(self._file["curve/twins"], positions)
        cells, faces = np.nonzero(twins == OPEN)
        places = np.searchsorted(seams.sides, positions[cells] * self._faces + faces)
        twins[cells, faces] = seams.twins[places]
        return twins

    def _part(self, positions: Integers, twins: Integers) -> tuple[Part, Integers]:
        """Without its own twins yet; and the stored `twins` in the order of its sides."""
        numbers, points, corners = (
            rows_at(self._file[f"curve/{name}"], positions)
            for name in ("numbers", "points", "corners")
        )
        corners *= self._scale
        if self._revolved:
            corners[rows_at(self._file["near_axis/corners"], positions), 1] = 0.0
        # The points keep their order, and so each face keeps its first corner.
        used, first, cells = np.unique(points.ravel(), return_index=True, return_inverse=True)
        order = np.argsort(numbers)
        part = Part(
            corners.reshape(-1, self.dimension)[first],
            cells.reshape(points.shape)[order],
            {},
            numbers=numbers[order],
            positions=positions[order],
            point_numbers=used,
            whole_shapes=tuple(self._file.attrs["shapes"].tolist()),
            known_twins=np.zeros(0, np.int64),
        )
        return part, twins[order].ravel()
