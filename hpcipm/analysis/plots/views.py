"""What a picture shows of a mesh in 2D or 3D: its cells, a plane cut, or a boundary."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.errors import InputError, suggestion
from hpcipm.mesh.shapes import faces_of, padded_with_first, shapes_among
from hpcipm.mesh.vectors import area_vectors, norm
from hpcipm.results.result import Result

AXES = "xyz"


class Cut(NamedTuple):
    """The plane on which one coordinate is constant."""

    axis: int
    position: float | None = None  # None is the middle of the mesh

    @classmethod
    def of(cls, text: str) -> "Cut":
        """From "z=0.5". A bare axis has no position."""
        axis, equals, position = (part.strip() for part in str(text).lower().partition("="))
        try:
            return cls([*AXES].index(axis), float(position) if equals else None)
        except ValueError:
            raise InputError(f'--cut: "{text}" is no plane. Write it like z=0.5.') from None

    def __str__(self) -> str:
        return f"{AXES[self.axis]} = {self.position:.4g}"


class View(NamedTuple):
    """What the user asks to see."""

    cut: Cut | None = None
    boundaries: Sequence[str] = ()
    mirror: bool = False
    line: Sequence[float] = ()  # the coordinates of its start, then those of its end
    band: bool = False


class Sheet(NamedTuple):
    """Polygons in the plane of the picture. Later ones cover earlier ones."""

    polygons: Floats  # polygons x corners x 2
    cells: Integers  # whose values they show
    axes: str = "xy"  # the horizontal and the vertical coordinate
    caption: str = ""
    normals: Floats | None = None  # of boundary faces, outward and of unit length


class Trace(NamedTuple):
    """Faces along a line on a boundary, or cells along one through the domain."""

    places: Floats  # of their middles, along the coordinate `axis`
    cells: Integers
    links: Integers  # pairs x 2: the faces that meet
    axis: str
    caption: str
    points: Floats  # the middles, x dimension
    normals: Floats | None = None  # as a sheet's


def sheets(result: Result, view: View) -> list[Sheet]:
    """One, or two for a boundary that has a front and a back."""
    points = result["mesh/points"]
    if view.boundaries:
        return _boundary_sheets(points, *_boundary(result, view.boundaries), view.boundaries)
    cells = padded_with_first(result["mesh/cells"])
    if result.centroids.shape[1] == 3:
        return [_cut_sheet(points, cells, view.cut or default_cut(result))]
    polygons, numbers = points[cells, :2], np.arange(len(cells))
    if view.mirror:
        return [Sheet(np.concatenate([polygons, polygons * [1, -1]]), np.tile(numbers, 2))]
    return [Sheet(polygons, numbers)]


def trace(result: Result, view: View) -> Trace:
    """A boundary in 2D, or the line along which the cut meets a boundary in 3D."""
    points, (faces, cells) = result["mesh/points"], _boundary(result, view.boundaries)
    caption, dimension = f"on {', '.join(view.boundaries)}", result.centroids.shape[1]
    normals = _unit(area_vectors(points[faces, :dimension]))
    if view.cut is None:
        ends, middles = faces, points[faces].mean(axis=1)
    else:
        cut, beyond = _placed(view.cut, points, faces, "boundary")
        edges = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1), axis=-1)
        crossed = beyond[edges[..., 0]] != beyond[edges[..., 1]]
        edges, kept = edges[crossed].reshape(-1, 2, 2), np.nonzero(crossed)[0][::2]
        cells, normals = cells[kept], normals[kept]
        ends, middles = edges @ [len(points), 1], _crossings(points, edges, cut).mean(axis=1)
        caption += f" at {cut}"
    order = np.argsort(ends.ravel())
    met = np.flatnonzero(np.diff(ends.ravel()[order]) == 0)
    # x is preferred, unless the line runs mostly across it.
    axis = int((np.ptp(middles, axis=0) * [3, 1, 1]).argmax())
    links, middles = order[met[:, None] + [0, 1]] // 2, middles[:, :dimension]
    return Trace(middles[:, axis], cells, links, AXES[axis], caption, middles, normals)


def default_cut(result: Result) -> Cut:
    """The largest plane of symmetry, or else the middle of the mesh's shortest extent."""
    points, planes = result["mesh/points"], []
    extent = np.ptp(points, axis=0)
    mirrors = [key.casefold() for key, b in result.case.boundary.items() if b.type == "symmetry"]
    for name in result["mesh"].get("boundaries", ()):
        if name.casefold() in mirrors:
            corners = points[_boundary(result, [name])[0]]
            for axis in np.flatnonzero(np.ptp(corners, axis=(0, 1)) <= 1e-9 * extent):
                area = abs(area_vectors(corners)).sum()
                planes.append((area, Cut(int(axis), float(corners[..., axis].mean()))))
    if planes:
        return max(planes)[1]
    return Cut(int(np.flatnonzero(extent <= 1.001 * extent.min())[-1]))


def _boundary(result: Result, names: Sequence[str]) -> tuple[Integers, Integers]:
    """The faces of some boundaries as their points, and the cell behind each face."""
    if "mesh/boundaries" not in result:
        raise InputError(
            f"{result.path} holds no boundaries. Name them in the mesh, and run the case again."
        )
    stored, chosen = result["mesh/boundaries"], []
    for name in names:
        alike = [name] if name in stored else [k for k in stored if k.casefold() == name.casefold()]
        if len(alike) != 1:
            raise InputError(f'{result.path} has no boundary "{name}". {suggestion(name, stored)}')
        chosen.append(stored[alike[0]])
    faces, cells = (np.concatenate([group[key] for group in chosen]) for key in ("faces", "cells"))
    return padded_with_first(faces), cells


def _boundary_sheets(
    points: Floats, faces: Integers, cells: Integers, names: Sequence[str]
) -> list[Sheet]:
    """Seen along the axis that shows the most of it."""
    corners, caption = points[faces], f"on {', '.join(names)}"
    vectors = area_vectors(corners)
    shown, normals = abs(vectors).sum(axis=0), _unit(vectors)
    axis = int(np.flatnonzero(shown >= 0.99 * shown.max())[-1])
    order = np.argsort(corners[..., axis].mean(axis=1), kind="stable")
    polygons, axes = np.delete(corners, axis, axis=-1), AXES.replace(AXES[axis], "")
    if abs(vectors[:, axis].sum()) > 0.9 * shown[axis]:
        return [Sheet(polygons[order], cells[order], axes, caption, normals[order])]
    return [
        Sheet(
            polygons[rows], cells[rows], axes, f"{caption} from {sign}{AXES[axis]}", normals[rows]
        )
        for sign, rows in (("+", order), ("−", order[::-1]))
    ]


def _unit(vectors: Floats) -> Floats:
    return vectors / norm(vectors)[:, None]


def _placed(cut: Cut, points: Floats, rows: Integers, what: str) -> tuple[Cut, Mask]:
    """The cut with its position, and which points lie beyond it.

    A plane along cells' faces shows the cells beyond it, or at the far end those before it.
    """
    along = points[:, cut.axis]
    low, high = along[rows].min(), along[rows].max()
    position = 0.5 * (low + high) if cut.position is None else cut.position
    margin = 1e-9 * (high - low)
    cut = Cut(cut.axis, 0.0 if abs(position) <= margin else float(position))
    beyond = along > min(position + margin, high - margin)
    met = beyond[rows].any(axis=1) & ~beyond[rows].all(axis=1)
    if not (low - margin <= position <= high + margin and met.any()):
        raise InputError(
            f"The plane {cut} does not cross the {what}, where {AXES[cut.axis]} runs from "
            f"{low:g} to {high:g}. Choose another --cut."
        )
    return cut, beyond


def _crossings(points: Floats, edges: Integers, cut: Cut) -> Floats:
    """Where the plane meets `edges`, which are ... x 2 points on opposite sides of it."""
    start, end = points[edges[..., 0]], points[edges[..., 1]]
    share = (cut.position - start[..., cut.axis]) / (end - start)[..., cut.axis]
    return start + np.clip(share, 0, 1)[..., None] * (end - start)


def _cut_sheet(points: Floats, cells: Integers, cut: Cut) -> Sheet:
    """A cell's polygon joins the places where its edges cross the plane, in order of angle."""
    cut, beyond = _placed(cut, points, cells, "mesh")
    numbers = np.flatnonzero(beyond[cells].any(axis=1) & ~beyond[cells].all(axis=1))
    crossed = cells[numbers]
    faces = faces_of(crossed, shapes_among(crossed))
    edges = np.stack([faces, np.roll(faces, -1, axis=2)], axis=-1).reshape(len(faces), -1, 2)
    outgoing = beyond[edges[..., 1]] & ~beyond[edges[..., 0]]  # an edge is listed both ways
    counts = outgoing.sum(axis=1, keepdims=True)
    places = np.argsort(~outgoing, axis=1, kind="stable")
    places = np.take_along_axis(places, np.arange(counts.max()) % counts, axis=1)
    crossings = _crossings(points, np.take_along_axis(edges, places[..., None], axis=1), cut)
    corners = np.delete(crossings, cut.axis, axis=-1)
    spokes = corners - corners.mean(axis=1, keepdims=True)
    order = np.argsort(np.arctan2(spokes[..., 1], spokes[..., 0]), axis=1)
    polygons = np.take_along_axis(corners, order[..., None], axis=1)
    return Sheet(polygons, numbers, AXES.replace(AXES[cut.axis], ""), f"at {cut}")
