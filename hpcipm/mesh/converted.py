"""A mesh in HDF5, checked and in curve order, so that each rank can read a slab of its own.

A cell's *position* is its place on the curve, and a stored side is position x faces + face.

    mesh/...           the mesh in the order of its source, as a result holds it
    curve/numbers      for each position, the cell's number in the source
    curve/points       positions x corners: the numbers of its points
    curve/corners      positions x corners x dimension: their coordinates
    curve/twins        positions x faces: the neighbour's side, as in `Mesh.twins`
    skin/positions     of the cells that have an open side
    skin/sides/K       the sides of the K-th name in the attribute `groups`
    near_axis/points   in 2D, the points that an axisymmetric case moves onto the axis
    near_axis/corners  the same, as positions x corners
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path

import h5py
import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.checksums import TABLE, Alone, Ranks, damage, reading, seal
from hpcipm.errors import InputError
from hpcipm.mesh.curve import curve_order
from hpcipm.mesh.formats.parsing import FROM_FLUENT
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.revolution import near_axis
from hpcipm.mesh.shapes import padded_with_first
from hpcipm.mesh.vectors import chunks

FORMAT_VERSION = 2  # version 1 has no checksums
_ROWS_AT_ONCE = 1 << 16


def write_converted(mesh: Mesh, arrays: Mapping[str, Floats | Integers], path: Path) -> None:
    """`arrays` are the items of the group mesh/, by their paths."""
    count, faces = len(mesh.cells), mesh.faces_per_cell
    middles = [mesh.points[mesh.cells[part]].mean(axis=1) for part in chunks(count)]
    numbers = curve_order(np.concatenate(middles))
    positions = np.argsort(numbers)

    def stored(sides: Integers) -> Integers:
        return np.where(sides == OPEN, OPEN, positions[sides // faces] * faces + sides % faces)

    cells, twins = mesh.cells[numbers], stored(mesh.twins.reshape(count, faces)[numbers])
    with h5py.File(path, "w", locking=False) as file:
        file.update(arrays)
        file.update({"curve/numbers": numbers, "curve/points": cells, "curve/twins": twins})
        corners = file.create_dataset("curve/corners", (*cells.shape, mesh.dimension), float)
        for part in chunks(count):
            corners[part] = mesh.points[cells[part]]
        file["skin/positions"] = np.flatnonzero((twins == OPEN).any(axis=1))
        for index, name in enumerate(mesh.groups):
            file[f"skin/sides/{index}"] = stored(mesh.boundaries.get(name, np.zeros(0, np.int64)))
        if mesh.dimension == 2:
            near = near_axis(mesh)
            file.update({"near_axis/points": near, "near_axis/corners": near[cells]})
        file.attrs.update(
            mesh_format_version=FORMAT_VERSION,
            shapes=mesh.shapes,
            groups=json.dumps(list(mesh.groups)),
            notes=json.dumps(list(mesh.notes)),
        )
        names: list[str] = []
        file.visit(names.append)
        seal(file, [{}], [name for name in names if isinstance(file[name], h5py.Dataset)])


def check_sound(ranks: Ranks, path: Path) -> None:
    """Collective. A file without checksums is held to the second copy of its points and cells."""
    with opened(path) as file:
        is_sealed = file.attrs["mesh_format_version"] > 1 or TABLE in file
        fault = "" if is_sealed else _disagreement(file, ranks.slab(len(file["curve/numbers"])))
    for found in filter(None, [*ranks.allgather(fault), damage(ranks, path, lambda _: is_sealed)]):
        raise InputError(f"{path} is damaged: {found}. Convert the mesh again.")


def _disagreement(file: h5py.File, own: range) -> str:
    for start in own[::_ROWS_AT_ONCE]:
        rows = slice(start, min(start + _ROWS_AT_ONCE, own.stop))
        numbers, points, corners = (
            file[f"curve/{k}"][rows] for k in ("numbers", "points", "corners")
        )
        try:
            cells = padded_with_first(_rows_in_any_order(file["mesh/cells"], numbers))
            places = _rows_in_any_order(file["mesh/points"], points)[..., : corners.shape[-1]]
        except (IndexError, ValueError):
            return "it names points or cells that it lacks"
        if not (np.array_equal(cells, points) and np.array_equal(places, corners)):
            return "its two copies of the cells differ"
    return ""


def _rows_in_any_order(dataset: h5py.Dataset, rows: Integers) -> np.ndarray:
    rising, places = np.unique(rows, return_inverse=True)
    return rows_at(dataset, rising)[places.reshape(rows.shape)]


@contextlib.contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """Whatever cannot be read from it is reported as bad input."""
    try:
        with reading(path) as file:
            if "meshes/1/nodes" in file:
                raise InputError(f"{path} {FROM_FLUENT}")
            if "mesh_format_version" not in file.attrs:
                raise InputError(
                    f"{path} is not a converted mesh. Give a mesh file, or what `hpcipm convert` "
                    "made of one."
                )
            if file.attrs["mesh_format_version"] > FORMAT_VERSION:
                raise InputError(f"{path} is from a later hpcipm. Upgrade, or convert it again.")
            yield file
    except FileNotFoundError:
        raise InputError(
            f"Cannot read the mesh file {path}: No such file. Check the path."
        ) from None
    except (OSError, KeyError, RuntimeError) as error:
        detail = " ".join(str(error).split())[:100]
        raise InputError(f"Cannot read {path} ({detail}). Copy or convert it again.") from None


def listed(file: h5py.File, attribute: str) -> list[str]:
    return list(json.loads(file.attrs[attribute]))


def pieces(dataset: h5py.Dataset) -> Iterator[slice]:
    return (slice(k, k + _ROWS_AT_ONCE) for k in range(0, len(dataset), _ROWS_AT_ONCE))


def rows_at(dataset: h5py.Dataset, rows: Integers) -> np.ndarray:
    """`rows` rise. Runs of nearby ones are read in one go, which HDF5 does far faster."""
    found = np.empty((len(rows), *dataset.shape[1:]), dataset.dtype)
    starts = np.flatnonzero(np.diff(rows // _ROWS_AT_ONCE, prepend=-1))
    for start, stop in zip(starts, [*starts[1:], len(rows)], strict=False):
        run = rows[start:stop]
        found[start:stop] = dataset[run[0] : run[-1] + 1][run - run[0]]
    return found


def read_converted(path: Path) -> Mesh:
    """All of it, as its source gives it."""
    check_sound(Alone(), path)
    with opened(path) as file:
        _, faces = file["curve/twins"].shape
        points = np.ascontiguousarray(file["mesh/points"][:, : file["curve/corners"].shape[2]])
        cells, groups = padded_with_first(file["mesh/cells"][()]), dict[str, Integers]()
        mesh = Mesh(points, cells, groups, listed(file, "notes"))
        numbers = file["curve/numbers"][()]
        for index, name in enumerate(listed(file, "groups")):
            positions, face = divmod(file[f"skin/sides/{index}"][()], faces)
            groups[name] = mesh.side_points[numbers[positions] * faces + face]
    return mesh
