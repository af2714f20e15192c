"""The boundary conditions of one rank. The state outside each face has a row after the cells'."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.equations.fluxes import state_on_face
from hpcipm.equations.system import dot
from hpcipm.problem.boundary_values import BoundaryValues
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Patch
from hpcipm.scheme.cells.domain import Domain, PatchRows
from hpcipm.scheme.cells.stage import Blocks
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.cells.stencil import Measure, Rows, measure
from hpcipm.scheme.operator import tuning
from hpcipm.scheme.operator.faces import (
    Face,
    FluxBalance,
    Reconstruction,
    at_face,
    extrapolated,
    face_between,
)
from hpcipm.scheme.operator.speeds import checked_speed
from hpcipm.simd import LANES, Kernel, Pack, Table, fused, traced
from hpcipm.simd.lanes import filled, maximum
from hpcipm.simd.layout import gather, scatter, spread, store_maxima, tile_rows, tile_width


@dataclass(frozen=True)
class Condition:
    system: System
    kind: str  # the name of one of the system's methods


class Faces(NamedTuple):
    """The faces of one boundary."""

    cells: Table
    normals: Measure
    offsets: Table  # from the cell's centroid, on the undeformed mesh
    given: Table  # tiles of the values that the condition takes


@traced
def _outside(
    condition: Condition,
    faces: Faces,
    primitives: Table,
    linear: Reconstruction | None,
    rows: Rows,
    *nodes: int,
) -> Pack:
    cells = [faces.cells[row] for row in rows]
    inside = gather(primitives, cells, *nodes)
    if linear is not None:
        offset = spread(faces.offsets, rows)
        inside = at_face(condition.system, linear, inside, offset, cells, *nodes)
    rule = getattr(condition.system, condition.kind)
    return rule(inside, gather(faces.given, rows, *nodes), measure(faces.normals, rows, nodes))


@Kernel
def fill_boundary(
    condition: Condition,
    faces: Faces,
    primitives: Table,
    linear: Reconstruction | None,
    speeds: Table,
    first: int,
    last: int,
) -> None:
    """Fill blocks `first` to `last`, from the cells' states at the faces if there are slopes."""
    for block in range(first, last):
        for tile in range(tile_width(primitives)):
            own = tile_rows(primitives, block - first, tile)
            rows = tile_rows(primitives, block, tile)
            fastest = filled(0.0)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    w = _outside(condition, faces, primitives, linear, own, element, pack)
                    scatter(w, primitives, rows, element, pack)
                    fastest = maximum(fastest, checked_speed(condition.system, w))
            store_maxima(fastest, speeds, rows)


@fused
def outflow_through(
    balance: FluxBalance, faces: Faces, primitives: Table, own: Rows, rows: Rows, *nodes: int
) -> Pack:
    """`own` count the boundary's faces, and `rows` hold the states outside them."""
    sides, offsets = ([faces.cells[face] for face in own], rows), [spread(faces.offsets, own)] * 2
    normal = measure(faces.normals, own, nodes)
    return face_between(balance, primitives, sides, normal, offsets, *nodes).outflow()


class Friction(Protocol):
    """The viscous terms on a patch, as `viscous.boundaries.ViscousPatch` explains them."""

    def outflow(self) -> Floats: ...

    def on_wall(self) -> Floats: ...

    def held(self, w: Floats) -> Floats: ...


class BoundaryPatch:
    """Keeps the state just outside each face of a patch in that face's row."""

    def __init__(
        self, context: Context, patch: Patch, rows: PatchRows, domain: Domain, state: NodalState
    ) -> None:
        self.patch, self.rows, self._context, self._state = patch, rows, context, state
        self.values = BoundaryValues(patch, context.problem.system, context.space)
        #: Set by the viscous terms, if there are any.
        self.viscous: Friction | None = None
        self.varies = self.values.depend_on_time
        state.active.set_boundary(rows.blocks, self.varies or patch.condition.is_metered)
        self.condition = Condition(context.system, self._rule())
        #: These are without the padding. The normals and the areas broadcast against `inside`.
        self.cells, sides = rows.cells[: rows.length], rows.faces[: rows.length]
        self.middles, normals, self.areas, _ = (each[: rows.length] for each in rows.shapes)
        self.normals = np.moveaxis(normals, -1, 0)
        self.side_numbers = domain.cells["number"][self.cells] * context.problem.faces + sides
        self.faces = Faces(
            np.ascontiguousarray(rows.cells),
            domain.geometry.for_kernels(rows.shapes.normals),
            state.tiling.table(domain.cells["offsets"][rows.cells, rows.faces]),
            state.tiling.zeros(len(rows.cells), self._given_count()),
        )
        self._for_slopes = self.condition
        if context.case.continues_beyond(patch.condition) and context.case.scheme.order == 2:
            self._for_slopes = Condition(context.system, "continued")
        self._from_centres, self._from_faces = (fill_boundary.specialized() for _ in range(2))
        if self.values.keys and not self.varies:
            self._take_values(0.0)

    def compile(self, linear: Reconstruction | None) -> None:
        self._fill(None, (0, 0))
        self._fill(linear, (0, 0))

    def set_time(self, time: float) -> None:
        if self.varies and self.values.keys:
            self._take_values(time)

    def fill(self, linear: Reconstruction | None) -> None:
        """From the cells' states at the faces if there are slopes, else from their centres."""
        if self.rows.length:
            self._fill(linear, (self.rows.blocks.start, self.rows.blocks.stop))

    def inside(self, linear: Reconstruction | None) -> Floats:
        """Components x faces x nodes: the states just inside, as the scheme reconstructs them."""
        cells, state = self.cells, self._state
        if linear is None:
            return state.at(cells)
        slopes = np.stack([*map(state.tiling.untile, np.moveaxis(linear.slopes[cells], -3, 0))])
        offsets = self.faces.offsets[: len(cells)].T[..., None]
        return extrapolated(self._context.system, state.at(cells), slopes, offsets)

    def fluxes(self, balance: FluxBalance) -> Floats:
        """States x faces x nodes: what the scheme lets out in unit time, in the solver's units."""
        outflow = self._face(balance).outflow()
        return (outflow + self.viscous.outflow() if self.viscous else outflow) * self.areas

    def states(self, balance: FluxBalance) -> Floats:
        """Components x faces x nodes: the primitive states on the faces themselves.

        A wall has the pressure of the scheme's flux, so that its integral is the inviscid force.
        """
        system, face = self._context.system, self._face(balance)
        with np.errstate(invalid="ignore", divide="ignore"):  # a fan may open a vacuum
            w = state_on_face(system, face.inside, face.outside, face.normal)
        w = np.where(system.admissible(w), w, face.inside)
        momentum = system.slices(system.conserved_names).get("momentum")
        if (
            not momentum
            or self.condition.kind not in self._context.case.equations.closed_boundaries
        ):
            return w
        pressure, own = (
            dot(f[momentum], face.normal) for f in (face.outflow(), system.flux(w, face.normal))
        )
        w = system.with_pressure(w, np.maximum(pressure, tuning.LEAST_WALL_PRESSURE * own))
        return self.viscous.held(w) if self.viscous else w

    def _face(self, balance: FluxBalance) -> Face:
        count, first, shock = self.rows.length, self.rows.blocks.start * LANES, None
        states = self.inside(balance.linear), self._state.at(slice(first, first + count))
        if balance.shocks is not None:
            (shock,) = self._state.tiling.untile(balance.shocks[self.cells][..., None, :])
        return Face(balance.flux, *states, self.normals, shock)

    def _rule(self) -> str:
        return self.patch.condition.type

    def _given_count(self) -> int:
        return max(len(self.values.keys), 1)

    def _values_at(self, time: float) -> Floats:
        """As tiles, in the solver's units."""
        shapes = self.rows.shapes
        values = self.values.scaled(shapes.middles, shapes.normals, self._context.units, time)
        return self._state.tiling.tile(values)

    def _take_values(self, time: float) -> None:
        self.faces.given[:] = self._values_at(time)

    def _fill(self, linear: Reconstruction | None, blocks: Blocks) -> None:
        kernel, state = self._from_faces if linear else self._from_centres, self._state
        condition = self.condition if linear else self._for_slopes
        kernel(condition, self.faces, state.current, linear, state.speeds, *blocks)
