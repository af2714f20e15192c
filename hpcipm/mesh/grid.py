"""The built-in interval, rectangle and box."""

from collections.abc import Sequence

import numpy as np

from hpcipm.arrays import Integers
from hpcipm.mesh.mesh import Mesh

_SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
#: The corners of a hexahedron, as steps along x, y and z. A quad has the first four.
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


def structured_mesh(ranges: Sequence[tuple[float, float]], counts: Sequence[int]) -> Mesh:
    """Cells are numbered with x running fastest, then y."""
    axes = [np.linspace(*ends, count + 1) for ends, count in zip(ranges, counts, strict=True)]
    points = np.stack([x.ravel("F") for x in np.meshgrid(*axes, indexing="ij")], axis=-1)
    index = np.arange(len(points)).reshape([len(axis) for axis in axes], order="F")
    groups = {
        name: _cells(np.asarray(index.take(end, axis)))
        for axis in range(len(axes))
        for name, end in zip(_SIDES[axis], (0, -1), strict=True)
    }
    return Mesh(points, _cells(index), groups)


def _cells(index: Integers) -> Integers:
    """Cells x corners of a grid of point numbers, in any dimension from 0 to 3."""
    shifts = (slice(None, -1), slice(1, None))
    corners = [
        index[tuple(shifts[step] for step in steps[: index.ndim])].ravel("F")
        for steps in _CORNERS[: 2**index.ndim]
    ]
    return np.stack(corners, axis=-1)
