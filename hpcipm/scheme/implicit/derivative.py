"""The scheme's own Jacobian times a vector, by a difference of residuals. No matrix is stored."""

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.scheme.operator.faces import FluxBalance
from hpcipm.scheme.operator.operator import FiniteVolumeOperator
from hpcipm.scheme.operator.residual import find_fluxes, prefetch_residual, residual_at
from hpcipm.simd import Kernel, Table
from hpcipm.simd.lanes import fma, in_double, in_single
from hpcipm.simd.layout import gather, rows_of_tile, scatter, tile_rows, tile_width

_NUDGE = 1e-6  # times a vector of length 1, whose entries are thus far smaller


@Kernel
def nudge_states(system: System, current: Table, vector: Table, trial: Table, blocks: int) -> None:
    for tile in range(blocks * tile_width(current)):
        rows = rows_of_tile(current, tile)
        for element in range(len(current[0])):
            for pack in range(len(current[0, 0])):
                u = system.to_conserved(gather(current, rows, element, pack))
                u = fma(_NUDGE, in_double(gather(vector, rows, element, pack)), u)
                scatter(system.to_primitive(u), trial, rows, element, pack)


@Kernel
def differentiate(
    balance: FluxBalance, fields: tuple[Table, Table, Table], vector: Table, out: Table, blocks: int
) -> None:
    """`fields` are the trial states, the residual of the unchanged ones, and σ."""
    trial, residual, shifts = fields
    for block in range(blocks):
        find_fluxes(balance, trial, block, block, blocks)
        for tile in range(tile_width(trial)):
            rows = tile_rows(trial, block, tile)
            later = tile_rows(trial, min(block + 1, blocks - 1), tile)
            for element in range(len(trial[0])):
                for pack in range(len(trial[0, 0])):
                    prefetch_residual(balance, trial, later, element, pack)
                    rise = residual_at(balance, trial, rows, element, pack)
                    rise = in_single((rise - gather(residual, rows, element, pack)) * (1 / _NUDGE))
                    shift, v = (
                        gather(shifts, rows, element, pack),
                        gather(vector, rows, element, pack),
                    )
                    scatter(fma(shift, v, rise), out, rows, element, pack)


class Derivative:
    """The trial states take the register that the step will write. The operator stays at them."""

    def __init__(self, operator: FiniteVolumeOperator, residual: Floats, shifts: Floats) -> None:
        self._operator, self._fields = operator, (residual, shifts)
        self._nudge, self._differentiate = nudge_states.specialized(), differentiate.specialized()

    def compile(self, vector: Floats) -> None:
        operator, trial = self._operator, self._operator.state.start
        self._nudge(operator.context.system, trial, vector, trial, 0)
        self._differentiate(operator.residual(), (trial, *self._fields), vector, vector, 0)

    def times(self, vector: Floats, time: float, out: Floats) -> None:
        """(σ + ∂R/∂u) times a vector whose length is at most 1. Collective."""
        operator, state, domain = self._operator, self._operator.state, self._operator.domain
        clock, trial = operator.context.clock, state.start
        with clock.phase("update"):
            self._nudge(operator.context.system, state.current, vector, trial, domain.blocks)
        with clock.phase("exchange"):
            domain.update_ghosts(trial)
        with state.trying_start(), clock.phase("update"):
            operator.prepare(time)
            self._differentiate(
                operator.residual(), (trial, *self._fields), vector, out, domain.blocks
            )
