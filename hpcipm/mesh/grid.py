"""The built-in interval and rectangle."""

from collections.abc import Sequence

import numpy as np

from hpcipm.mesh.mesh import Mesh


def structured_mesh(ranges: Sequence[tuple[float, float]], counts: Sequence[int]) -> Mesh:
    """Cells are numbered with x running fastest."""
    axes = [np.linspace(*ends, count + 1) for ends, count in zip(ranges, counts, strict=True)]
    points = np.stack(np.meshgrid(*axes), axis=-1)
    index = np.arange(points[..., 0].size).reshape(points.shape[:-1])
    if len(axes) == 1:
        ends = {"left": index[:1, None], "right": index[-1:, None]}
        return Mesh(points, np.stack([index[:-1], index[1:]], axis=-1), ends)
    cells = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    lines = {"left": index[:, 0], "right": index[:, -1], "bottom": index[0], "top": index[-1]}
    edges = {name: np.stack([line[:-1], line[1:]], axis=-1) for name, line in lines.items()}
    return Mesh(points.reshape(-1, 2), cells.reshape(-1, 4), edges)
