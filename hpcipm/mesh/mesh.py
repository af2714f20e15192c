"""A mesh of intervals, triangles or quads, and how its cells meet.

Face f of cell c is the *side* c F + f, where F is the largest number of corners. A triangle
among quads has a fourth side of no length.
"""

import functools
import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcipm.errors import InputError

Integers = NDArray[np.int64]
Floats = NDArray[np.float64]

OPEN = -1


def coordinates(point: Any) -> str:
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"


def cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


@dataclass(frozen=True)
class Mesh:
    points: Floats  # points x dimension
    cells: Integers  # cells x corners, anticlockwise; a triangle among quads repeats its first
    groups: Mapping[str, Integers]  # named faces, each as its points
    notes: Sequence[str] = ()

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @functools.cached_property
    def side_points(self) -> Integers:
        """Sides x 2. In 1D both are the same point."""
        ends = np.roll(self.cells, -1, axis=1) if self.dimension == 2 else self.cells
        return np.stack([self.cells, ends], axis=-1).reshape(-1, 2)

    @functools.cached_property
    def twins(self) -> Integers:
        """For each side, the same face as the neighbour's side: itself if void, else OPEN."""
        void = (self.side_points[:, 0] == self.side_points[:, 1]) & (self.dimension == 2)
        keys = self._face_keys(self.side_points)
        order = np.flatnonzero(~void)
        order = order[np.argsort(keys[order], kind="stable")]
        same = keys[order[1:]] == keys[order[:-1]]
        if (crowded := np.flatnonzero(same[1:] & same[:-1])).size:
            self._refuse(order[crowded[0] : crowded[0] + 3], "is shared by three cells")
        first, second = order[:-1][same], order[1:][same]
        folded = self.side_points[first, 0] == self.side_points[second, 0]
        if self.dimension == 2 and folded.any():
            self._refuse([first[folded][0], second[folded][0]], "has two cells on one side")
        twins = np.where(void, np.arange(len(keys)), OPEN)
        twins[first], twins[second] = second, first
        return twins

    @functools.cached_property
    def boundaries(self) -> dict[str, Integers]:
        """The open sides of each group that has any."""
        sides = np.flatnonzero(self.twins == OPEN)
        keys = self._face_keys(self.side_points[sides])
        found = {name: sides[np.isin(keys, self._face_keys(g))] for name, g in self.groups.items()}
        return {name: members for name, members in found.items() if members.size}

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.points.tobytes() + self.cells.tobytes()).hexdigest()[:32]

    def side_middles(self, sides: Any) -> Floats:
        return self.points[self.side_points[sides]].mean(axis=-2)

    def locate(self, point: Sequence[float]) -> int | None:
        """The first cell that holds `point`, its edges included."""
        corners = self.points[self.cells] - point
        if self.dimension == 1:
            inside = corners[:, 0, 0] * corners[:, 1, 0] <= 0
        else:
            edges = np.roll(corners, -1, axis=1) - corners
            ends, margin = corners + edges, 1e-9 * (edges**2).sum(axis=-1)
            turns, along = cross(corners, ends), (corners * ends).sum(axis=-1)
            on_edge = ((abs(turns) <= margin) & (along <= margin)).any(axis=1)
            inside = on_edge | (np.arctan2(turns, along).sum(axis=1) > np.pi)  # it winds once
        return int(inside.argmax()) if inside.any() else None

    def seam(self) -> Floats | None:
        """A place where two open sides coincide, as where surfaces were meshed apart."""
        middles = self.side_middles(np.flatnonzero(self.twins == OPEN))
        rounded = np.round(middles / np.ptp(self.points, axis=0).max(), 10) + 0.0
        _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
        return middles[first[counts.argmax()]] if counts.max() > 1 else None

    def _face_keys(self, faces: Integers) -> Integers:
        first, last = faces[:, 0], faces[:, -1]
        return np.minimum(first, last) * len(self.points) + np.maximum(first, last)

    def _refuse(self, sides: Any, fault: str) -> None:
        cells = ", ".join(str(side // self.cells.shape[1]) for side in sides)
        raise InputError(
            f"the edge at {coordinates(self.side_middles(sides[0]))} {fault} (cells {cells}, "
            "counting from 0). Remove the overlap, or mesh again."
        )
