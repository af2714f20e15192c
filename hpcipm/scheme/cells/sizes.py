"""The arrays that grow with the mesh. The solver allocates them here, and so does the estimate."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.case.schema import NU_TILDE
from hpcipm.case.traits import MethodTraits
from hpcipm.equations import System
from hpcipm.simd import LANES, Table, packed
from hpcipm.simd.layout import Tiling


class Moments(NamedTuple):
    """Own blocks x elements x modes."""

    filtered: Table  # ū: what the ansatz is fitted to, and the fluxes are added to
    start: Table  # ū at the start of the time step
    unfiltered: Table  # û: the last step's result


class ModalArrays(NamedTuple):
    """Blocks x elements, and then modes x states where not said otherwise."""

    moments: Moments
    coefficients: Floats
    realized: Floats
    nodal: Floats  # one number
    element_speeds: Floats  # one number
    switches: Floats  # one number
    removed: Floats  # states
    history: Floats  # modes x 2 x states, in single precision. Empty without a dual solve
    shares: Floats  # nodes. It and the next two are a `Weighting`'s, and empty on a fixed mesh
    factors: Floats
    inverses: Floats


class Needs(NamedTuple):
    """What a stepper needs memory for."""

    stages: int = 1  # how many times a step calls the representation
    looks_ahead: bool = False  # and so has slopes in time
    implicit: bool = False  # and so solves a linear system
    fields: float = 0.0  # that it keeps besides, each as large as a stored residual


def tiling_of(case: Case) -> Tiling:
    """Without moments, elements are only more nodes."""
    elements, nodes, _, _ = case.rule_size()
    elements, nodes = (elements, nodes) if case.traits.modal else (1, elements * nodes)
    return Tiling.of(elements, nodes, np.float32 if case.method.precision == "single" else float)


@dataclass(frozen=True)
class Sizes:
    system: System
    traits: MethodTraits
    tiling: Tiling
    modes: int
    stepper: Needs
    order: int
    senses_shocks: bool
    #: Whether an iteration has to converge: to a steady state, or within each step.
    must_settle: bool
    viscous: bool
    has_sources: bool
    deformed: bool

    @classmethod
    def of(cls, case: Case, dimension: int, stepper: Needs) -> Self:
        system, tiling, modes = case.system(dimension), tiling_of(case), case.rule_size().modes
        senses_shocks = case.scheme.flux == "hllc" and dimension > 1
        order, must_settle = case.scheme.order, stepper.implicit or not case.course.has_time
        kinds = senses_shocks, must_settle, case.equations.is_viscous, bool(case.source)
        return cls(
            system, case.traits, tiling, modes, stepper, order, *kinds, bool(case.deformation)
        )

    @property
    def components(self) -> int:
        """Of a primitive state."""
        return len(self.system.with_wave_speed(np.ones(self.system.states)))

    def registers(self, rows: int) -> list[Floats]:
        count = min(self.stepper.stages, 2) + 1
        return [self.tiling.zeros(rows, self.components) for _ in range(count)]

    def slopes(self, rows: int) -> Floats:
        directions = self.system.dimension + self.stepper.looks_ahead
        return self.tiling.zeros(rows, directions, self.system.states)

    def residual(self, rows: int) -> Floats:
        return self.tiling.zeros(rows, self.system.states)

    def viscous_arrays(self, rows: int) -> tuple[Floats, Floats]:
        """The local states of a viscous law, and the gradients of its values."""
        system, zeros = self.system, self.tiling.zeros
        values = system.dimension + 1 + (NU_TILDE in system.primitive_names)
        return zeros(rows, values + 3 + system.revolved), zeros(rows, system.dimension, values)

    def vector(self, rows: int) -> Floats:
        """Of an implicit step's linear system."""
        return self.tiling.zeros(rows, self.system.states, dtype="f4")

    def modal_arrays(self, own: int, with_ghosts: int) -> ModalArrays:
        """For so many blocks."""
        elements, states = self.tiling.elements, (self.system.states,)

        def table(blocks: int, *axes: int, item: tuple[int, ...] = ()) -> Floats:
            return packed((blocks, elements, *axes), item, self.tiling.dtype)

        def vectors(blocks: int) -> Floats:
            return table(blocks, self.modes, item=states)

        filtered, weighted = vectors(own), with_ghosts * self.deformed
        return ModalArrays(
            Moments(filtered, vectors(own) if self.stepper.stages > 1 else filtered, vectors(own)),
            coefficients=vectors(with_ghosts),
            realized=vectors(with_ghosts),
            nodal=packed((with_ghosts, elements), ()),
            element_speeds=table(with_ghosts),
            switches=packed((own, elements), ()),
            removed=table(own, item=states),
            history=packed((own * self.traits.entropic, elements, self.modes, 2), states, "f4"),
            shares=table(weighted, self.tiling.padded_nodes),
            factors=table(weighted, self.modes * (self.modes + 1) // 2),
            inverses=table(weighted, self.modes * (self.modes + 1) // 2),
        )

    def bytes_per_cell(self) -> int:
        """Without what an implicit stepper keeps for itself."""
        arrays = [*self.registers(LANES), self.slopes(LANES * (self.order - 1))]
        if self.senses_shocks:
            arrays.append(self.tiling.zeros(LANES))
        arrays += [self.residual(LANES) for _ in range(self.viscous + self.has_sources)]
        if self.viscous:
            arrays += self.viscous_arrays(LANES)
        if self.traits.modal:
            modal = self.modal_arrays(1, 1)
            arrays += [*map(np.asarray, modal.moments), *modal[1:]]
        return sum({array.ctypes.data: array.nbytes for array in arrays}.values()) // LANES
