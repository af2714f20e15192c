"""Finds where HLLC turns into HLL: in cells that a strong shock runs through, and in thin ones."""

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations import System
from hpcipm.mesh.geometry import sections
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.stage import Activity, Blocks, is_active
from hpcipm.scheme.cells.stencil import Rows, Stencil
from hpcipm.scheme.operator import tuning
from hpcipm.simd import Kernel, Pack, Table, traced
from hpcipm.simd.layout import gather, scatter, tile_rows, tile_width


def smooth_step(x: Pack, start: float, end: float) -> Pack:
    """From 0 at `start` to 1 at `end`, with a continuous derivative."""
    x = np.minimum(np.maximum((x - start) * (1 / (end - start)), 0.0), 1.0)
    return x * x * (3 - 2 * x)


def strongest_compression(system: System, centre: Pack, around: list[Pack], normals: Pack) -> Pack:
    """The strongest shock to a neighbour. An expansion counts for little, as its waves diverge."""
    strengths = []
    for w, normal in zip(around, normals, strict=True):
        (slow, fast), beyond = system.wave_speeds(centre, normal), system.wave_speeds(w, normal)
        convergence = (slow + fast - beyond[0] - beyond[1]) / (fast - slow + 1e-100)
        strength = system.shock_strength(centre, w)
        counted = np.maximum(tuning.CONVERGING * convergence, tuning.EXPANSION_SHARE * strength)
        strengths.append(np.minimum(counted, strength))
    return np.stack(strengths).max(axis=0)


@traced
def _sensor(system: System, stencil: Stencil, primitives: Table, rows: Rows, *nodes: int) -> Pack:
    centre = gather(primitives, rows, *nodes)
    around = stencil.around(system, primitives, rows, *nodes)
    strongest = np.stack([system.shock_strength(centre, w) for w in around]).max(axis=0)
    return smooth_step(strongest, *tuning.BLENDING)


@Kernel
def sense_shocks(
    system: System,
    stencil: Stencil,
    primitives: Table,
    sensor: Table,
    activity: Activity,
    blocks: Blocks,
) -> None:
    """Renew the sensor, from 0 to 1, in the active blocks, and flag exactly those as changed."""
    for block in range(blocks[0], blocks[1]):
        activity.changed[block] = is_active(activity, block)
        if not activity.changed[block]:
            continue
        for tile in range(tile_width(primitives)):
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    value = _sensor(system, stencil, primitives, rows, element, pack)
                    scatter(value, sensor, rows, element, pack)


class ThinCells:
    """Raises the `sensor` of a steady run. Making one is collective.

    HLLC leaves a shear layer undamped. Across very thin cells, the least error of the velocity then
    carries more momentum than the flow along them does, and no iteration converges.
    """

    def __init__(self, domain: Domain, sensor: Floats) -> None:
        across, ratios = sections(domain.cells), np.zeros(domain.ghost_rows.stop)
        ratios[: len(across)] = across[:, -1] / across[:, 0]
        domain.update_ghosts(ratios)
        start, end = tuning.DAMPED_ASPECT_RATIOS
        self._sensor, self._damped = sensor, np.flatnonzero(ratios > start)
        self._shares = np.minimum((ratios[self._damped] - start) / (end - start), 1.0)
        self._blunted = np.flatnonzero(ratios > tuning.BLUNTED_ASPECT_RATIO)

    def damp(self) -> None:
        own = self._sensor[self._damped]
        self._sensor[self._damped] = np.maximum(own, self._shares[:, None, None, None])

    def blunt(self) -> None:
        """A sudden start would fill far thicker cells with shear layers too."""
        self._sensor[self._blunted] = 1.0
