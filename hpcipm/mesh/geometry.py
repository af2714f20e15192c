"""One record for each cell, with all that its owner needs. Records travel between ranks."""

from typing import Any

import numpy as np

from hpcipm.mesh.mesh import OPEN, Floats, Integers, Mesh, cross


def cell_records(mesh: Mesh, twins: Integers, patches: Integers) -> Any:
    """The cells along a space-filling curve.

    `twins` may join periodic sides. `patches` numbers the condition of each open side.
    """
    (count, faces), dimension = mesh.cells.shape, mesh.dimension
    records = np.zeros(
        count,
        [
            ("number", np.int64),  # in the mesh file
            ("position", np.int64),  # on the curve
            ("centroid", float, (dimension,)),
            ("volume", float),
            ("faces", np.int64, (faces,)),  # numbered so that both sides agree
            ("neighbours", np.int64, (faces,)),  # a cell's number, or -1 - patch
            ("areas", float, (faces,)),
            ("normals", float, (faces, dimension)),
            ("offsets", float, (faces, dimension)),  # from the centroid to the face's middle
            ("far_offsets", float, (faces, dimension)),  # from the neighbour's centroid
        ],
    )
    (_measure_intervals if dimension == 1 else _measure_polygons)(mesh.points[mesh.cells], records)

    sides, is_open = np.arange(len(twins)), twins == OPEN
    twins = np.where(is_open, sides, twins)
    records["number"] = np.arange(count)
    records["neighbours"] = np.where(is_open, -1 - patches, twins // faces).reshape(count, faces)
    records["faces"] = (np.cumsum(sides <= twins) - 1)[np.minimum(sides, twins)].reshape(
        count, faces
    )
    offsets, normals = (records[key].reshape(-1, dimension) for key in ("offsets", "normals"))
    far = offsets[twins]
    reach = (offsets[is_open] * normals[is_open]).sum(axis=-1, keepdims=True)
    far[is_open] -= 2 * reach * normals[is_open]  # a boundary state sits at the mirror image
    records["far_offsets"] = far.reshape(count, faces, dimension)

    records = records[_curve_order(records["centroid"])]
    records["position"] = np.arange(count)
    return records


def _measure_intervals(corners: Floats, records: Any) -> None:
    records["centroid"] = corners.mean(axis=1)
    records["volume"] = corners[:, 1, 0] - corners[:, 0, 0]
    records["areas"] = 1.0
    records["normals"] = [[-1.0], [1.0]]
    records["offsets"] = 0.5 * records["volume"][:, None, None] * records["normals"]


def _measure_polygons(corners: Floats, records: Any) -> None:
    starts = corners - corners[:, :1]
    edges = np.roll(corners, -1, axis=1) - corners
    wedges = 0.5 * cross(starts, edges)
    volumes = wedges.sum(axis=1)
    centres = (wedges[..., None] * (2 * starts + edges)).sum(axis=1) / (3 * volumes[:, None])
    lengths = np.hypot(edges[..., 0], edges[..., 1])
    records["centroid"], records["volume"] = corners[:, 0] + centres, volumes
    records["areas"] = lengths
    real = lengths[..., None] > 0
    outward = edges[..., ::-1] * [1, -1] / np.where(real, lengths[..., None], 1.0)
    records["normals"] = np.where(real, outward, [1.0, 0.0])
    records["offsets"] = np.where(real, starts + 0.5 * edges - centres[:, None], 0.0)


def gradient_weights(records: Any) -> Floats:
    """Cells x faces x dimension: times the differences to the neighbours, they give a gradient.

    The least-squares fit weights each neighbour by its inverse distance.
    """
    spans = records["offsets"] - records["far_offsets"]
    squares = (spans**2).sum(axis=-1, keepdims=True)
    weighted = spans / np.where(squares > 0, squares, 1.0)
    normal_matrix = (weighted[..., :, None] * spans[..., None, :]).sum(axis=1)
    return (np.linalg.inv(normal_matrix)[:, None] * weighted[..., None, :]).sum(axis=-1)


def _curve_order(centroids: Floats) -> Integers:
    """Hilbert's curve. Any run of cells on it is compact, be it a block of eight or a rank."""
    if centroids.shape[1] == 1:
        return np.argsort(centroids[:, 0], kind="stable")
    size = 1 << 24
    shifted = centroids - centroids.min(axis=0)
    x, y = (shifted * ((size - 1) / (shifted.max() or 1.0))).astype(np.int32).T
    distance = np.zeros(len(x), np.int64)
    while size := size >> 1:
        right, top = (x & size) > 0, (y & size) > 0
        distance = 4 * distance + ((3 * right) ^ top)
        flip = -(right & ~top).astype(np.int32)
        x, y = np.where(top, x, y ^ flip), np.where(top, y, x ^ flip)
    return np.argsort(distance, kind="stable")
