"""A planar mesh as the half section of a body of revolution about the x axis."""

from dataclasses import replace

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.errors import InputError
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.mesh.vectors import coordinates

_ROUND_OFF = 1e-4  # of the height of the cells at a point. CAD programs leave errors of 1e-7


def half_section(mesh: Mesh) -> Mesh:
    """`mesh`, with the points that miss the axis by round-off put on it."""
    if mesh.dimension == 2:
        points = mesh.points.copy()
        points[near_axis(mesh), 1] = 0.0
        mesh = replace(mesh, points=points)
    check_half_section(mesh)
    return mesh


def near_axis(mesh: Mesh) -> Mask:
    """For each point, whether it is on the axis but for round-off."""
    radii, heights = abs(mesh.points[:, 1]), np.full(len(mesh.points), np.inf)
    np.minimum.at(heights, mesh.cells, radii[mesh.cells].max(axis=1, keepdims=True))
    return radii <= _ROUND_OFF * heights


def check_half_section(mesh: Mesh) -> None:
    if mesh.dimension != 2:
        raise InputError(
            f"equations.axisymmetric needs a 2D mesh, and this one is {mesh.dimension}D. "
            "Give the half section above the x axis, or remove the key."
        )
    lowest = mesh.points[:, 1].argmin()
    if mesh.points[lowest, 1] < 0:
        cell = mesh.number_of((mesh.cells == lowest).any(axis=1).argmax())
        raise InputError(
            f"The mesh crosses the axis: cell {cell} (counting from 0) reaches down to "
            f"{coordinates(mesh.points[lowest])}. With equations.axisymmetric, y is the "
            "radius. Mesh only the half with y ≥ 0."
        )


def on_axis(mesh: Mesh) -> Mask:
    """For each side, whether it is an open edge along the axis."""
    return (mesh.twins == OPEN) & (mesh.points[mesh.side_points, 1] == 0).all(axis=1)
