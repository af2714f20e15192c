"""What a boundary holds the velocity and the temperature to, and the stresses that result."""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Boundary
from hpcipm.equations.system import dot
from hpcipm.equations.viscous import Hold, Laminar, Local
from hpcipm.problem.context import Context
from hpcipm.problem.values import GivenValues
from hpcipm.scheme.cells.stage import Blocks
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.cells.stencil import Measure, Rows, measure
from hpcipm.scheme.operator.boundaries import BoundaryPatch
from hpcipm.scheme.operator.viscous.faces import Diffusion, face_gradient
from hpcipm.simd import LANES, Kernel, Pack, Table, traced
from hpcipm.simd.layout import gather, looked_up, rows_of_tile, scatter, tile_width

_MIRRORS = "slip", "symmetry"


def hold_of(condition: Boundary) -> Hold:
    """1 for what is given, and 0 for what has no gradient along the normal."""
    if condition.type == "wall":
        return Hold(1.0, 1.0, float("temperature" in condition.values))
    is_given = float(condition.type == "dirichlet")
    return Hold(is_given, is_given or float(condition.type in _MIRRORS), is_given)


def spans_to_images(offsets: Floats, normals: Floats, is_continued: bool) -> Floats:
    """From centroids to where the states beyond their boundary faces sit."""
    mirrored = offsets - 2 * (offsets * normals).sum(axis=-1, keepdims=True) * normals
    return offsets - (-offsets if is_continued else mirrored)


class Held(NamedTuple):
    """The faces of one boundary."""

    cells: Table
    normals: Measure
    values: Table  # tiles: those of the law, where they are given
    hold: Hold


def values_on_face(
    law: Laminar, inside: Floats, given: Floats, normal: Floats, hold: Hold
) -> Floats:
    gap, d = given - inside, law.dimension
    across = (hold.across - hold.along) * dot(gap[:d], normal) * normal
    rest = [hold.along * own for own in gap[d + 1 :]]
    return inside + np.stack([*(hold.along * gap[:d] + across), hold.heat * gap[d], *rest])


@traced
def _beyond(diffusion: Diffusion, held: Held, primitives: Table, faces: Rows, *nodes: int) -> Pack:
    law, cells = diffusion.law_at(*nodes), looked_up(held.cells, faces)
    local, given = gather(diffusion.locals, cells, *nodes), gather(held.values, faces, *nodes)
    normal = measure(held.normals, faces, nodes)
    values = values_on_face(law, local[: law.count], given, normal, held.hold)
    density = gather(primitives, cells, *nodes)[0] * local[law.dimension] / values[law.dimension]
    return 2 * law.local(density, values, diffusion.place(cells, *nodes).curvature) - local


@Kernel
def fill_locals(diffusion: Diffusion, held: Held, primitives: Table, blocks: Blocks) -> None:
    width = tile_width(primitives)
    for tile in range((blocks[1] - blocks[0]) * width):
        faces, rows = (
            rows_of_tile(primitives, tile),
            rows_of_tile(primitives, blocks[0] * width + tile),
        )
        for element in range(len(primitives[0])):
            for pack in range(len(primitives[0, 0])):
                local = _beyond(diffusion, held, primitives, faces, element, pack)
                scatter(local, diffusion.locals, rows, element, pack)


@traced
def _gradient_beyond(diffusion: Diffusion, held: Held, faces: Rows, *nodes: int) -> Pack:
    """The cell's own, or at a mirror its image, which leaves no shear there."""
    own = gather(diffusion.gradients, looked_up(held.cells, faces), *nodes)
    image = diffusion.law.mirrored(own, measure(held.normals, faces, nodes))
    return own + (held.hold.across - held.hold.along) * (image - own)


@Kernel
def fill_gradients(diffusion: Diffusion, held: Held, blocks: Blocks) -> None:
    tiles = diffusion.locals
    width = tile_width(tiles)
    for tile in range((blocks[1] - blocks[0]) * width):
        faces, rows = rows_of_tile(tiles, tile), rows_of_tile(tiles, blocks[0] * width + tile)
        for element in range(len(tiles[0])):
            for pack in range(len(tiles[0, 0])):
                gradient = _gradient_beyond(diffusion, held, faces, element, pack)
                scatter(gradient, diffusion.gradients, rows, element, pack)


class ViscousPatch:
    """Its answers are for the real faces, with the nodes on the last axis, in the solver's units.

    Values are given where the way from each centroid to its image crosses the face.
    """

    def __init__(
        self, context: Context, patch: BoundaryPatch, state: NodalState, diffusion: Diffusion
    ) -> None:
        self._context, self._patch, self._state, self._diffusion = context, patch, state, diffusion
        self._law, condition, faces = context.viscous_law, patch.patch.condition, patch.faces
        shapes, is_continued = patch.rows.shapes, context.case.continues_beyond(condition)
        spans = spans_to_images(shapes.offsets, shapes.normals, is_continued)
        self._feet = shapes.middles - shapes.offsets + 0.5 * spans
        self._spans = np.moveaxis(spans[: patch.rows.length], -1, 0)
        self._heights = 0.5 * dot(self._spans, patch.normals)
        values = state.tiling.zeros(len(spans), self._law.count)
        self._held = Held(faces.cells, faces.normals, values, hold_of(condition))
        self._given = None
        if self._held.hold.along and condition.values and patch.rows.length:
            where, system = f"boundary.{patch.patch.name}", context.problem.system
            self._given = GivenValues(where, condition.values, system, context.space)
            self._take_values(0.0)
        self._blocks = patch.rows.blocks.start, patch.rows.blocks.stop
        self._fill_locals, self._fill_gradients = (
            fill_locals.specialized(),
            fill_gradients.specialized(),
        )

    def compile(self) -> None:
        self._fill_locals(self._diffusion, self._held, self._state.current, (0, 0))
        self._fill_gradients(self._diffusion, self._held, (0, 0))

    def set_time(self, time: float) -> None:
        if self._patch.varies:
            self._take_values(time)

    def fill_locals(self) -> None:
        self._fill_locals(self._diffusion, self._held, self._state.current, self._blocks)

    def fill_gradients(self) -> None:
        self._fill_gradients(self._diffusion, self._held, self._blocks)

    def outflow(self) -> Floats:
        """States x faces x nodes, per area. A model's variable is not conserved, and has none."""
        face, gradient = self._face()
        flows = self._law.outflow(face, face, gradient, self._patch.normals)
        found = np.zeros((self._law.states, *flows.shape[1:]))
        found[1 : self._law.dimension + 2] = flows[: self._law.dimension + 1]
        return found

    def on_wall(self) -> Floats:
        """The shear's components, the heat flux and y⁺."""
        law, normal, (face, gradient) = self._law, self._patch.normals, self._face()
        shear = -law.traction(face, gradient, normal)
        along = shear - dot(shear, normal) * normal
        viscosity = law.molecular_viscosity(face.heat)
        y_plus = self._heights * np.sqrt(np.sqrt(dot(along, along)) / (viscosity * face.molecular))
        return np.stack([*shear, law.heat_flux(face, gradient, normal), y_plus])

    def held(self, w: Floats) -> Floats:
        """The primitive state on a wall, from that of the gas which slips along it."""
        if self._patch.condition.kind != "wall":
            return w
        (face, _), d, system = self._face(), self._law.dimension, self._context.system
        density, pressure = w[d + 1] / face.heat, w[d + 1]
        rest = w[self._law.count + 1 : system.states]
        return system.with_wave_speed(
            np.stack([density, *face.velocity, pressure, *face.own, *rest])
        )

    def _face(self) -> tuple[Local, Floats]:
        diffusion, patch, untile = self._diffusion, self._patch, self._state.tiling.untile
        sides = patch.cells, self._blocks[0] * LANES + np.arange(len(patch.cells))
        inside, outside = (untile(diffusion.locals[rows]) for rows in sides)
        near, far = (
            np.stack([*map(untile, np.moveaxis(diffusion.gradients[rows], -3, 0))])
            for rows in sides
        )
        jump, gap = (outside - inside)[: self._law.count], 2 * self._heights
        given = self._law.by_value(self._held.hold)[:, None, None]
        gradient = face_gradient((near, far), jump, self._spans, patch.normals / gap, given)
        return self._law.parts(0.5 * (inside + outside)), gradient

    def _take_values(self, time: float) -> None:
        if not self._given:
            return
        context, law = self._context, self._law
        found = self._given.scaled(self._feet, context.units, time)
        if self._patch.condition.kind == "dirichlet":
            values = law.values(found)
        else:
            values, keys = np.zeros((law.count, *found.shape[1:])), np.array(self._given.keys)
            values[: (keys == "velocity").sum()] = found[keys == "velocity"]
            normal = np.moveaxis(self._patch.rows.shapes.normals, -1, 0)
            values[: law.dimension] -= (
                dot(values[: law.dimension], normal) * normal
            )  # it only slides
            for kelvins in found[keys == "temperature"]:
                assert context.case.gas_constant
                heat = kelvins * context.case.gas_constant(context.inputs)
                values[law.dimension] = heat / context.units["speed"] ** 2
        self._held.values[:] = self._state.tiling.tile(values)
