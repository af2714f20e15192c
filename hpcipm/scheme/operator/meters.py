"""Boundaries with a given mass flow.

Such a boundary has one pressure at each node: that at which the scheme's own flux, summed over all
its faces, is the given flow. It follows from the current state alone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.equations.system import Anchor
from hpcipm.parallel.sums import totals
from hpcipm.problem.context import Context
from hpcipm.scheme.cells.stage import Blocks
from hpcipm.scheme.cells.state import NodalState
from hpcipm.scheme.operator import tuning
from hpcipm.scheme.operator.boundaries import BoundaryPatch, Faces, outflow_through
from hpcipm.scheme.operator.faces import FluxBalance
from hpcipm.scheme.operator.metered import MeteredPatch
from hpcipm.scheme.operator.roots import falling_roots
from hpcipm.simd import Kernel, Table, traced
from hpcipm.simd.layout import scatter, tile_rows, tile_width


@traced
def _store_mass(flux: Table, fluxes: Table, rows: Sequence[int], *nodes: int) -> None:
    scatter(flux[:1], fluxes, rows, *nodes)


@Kernel
def mass_fluxes(
    balance: FluxBalance, faces: Faces, primitives: Table, fluxes: Table, blocks: Blocks
) -> None:
    """Per area, from the states outside that these blocks hold."""
    first, last = blocks
    for block in range(first, last):
        for tile in range(tile_width(primitives)):
            own = tile_rows(primitives, block - first, tile)
            rows = tile_rows(primitives, block, tile)
            for element in range(len(primitives[0])):
                for pack in range(len(primitives[0, 0])):
                    flux = outflow_through(balance, faces, primitives, own, rows, element, pack)
                    _store_mass(flux, fluxes, own, element, pack)


class Shortfall(NamedTuple):
    """A mass flow that no pressure brings about. The flows are in the user's units."""

    kind: str  # the boundary's type
    time: float
    nodes: Mask  # at which it is not met
    given: Floats
    passed: Floats


class Meter:
    """Fills the patches of one named boundary. Making one is collective, and so is `fill`."""

    def __init__(
        self, context: Context, patches: Sequence[MeteredPatch], state: NodalState
    ) -> None:
        self._context, self._patches, self._state = context, patches, state
        self.name, self._kind = patches[0].patch.name, patches[0].patch.condition.type
        self._sign = context.case.equations.one_way_boundaries[self._kind][0]
        self._unit = context.units[context.system.conserved_names[0]] * context.units["speed"]
        self._areas = np.concatenate([patch.areas for patch in patches]).T
        self._area = totals(context.communicator, self._areas)
        self._fluxes = [state.tiling.zeros(len(patch.rows.cells), 1) for patch in patches]
        self._from_centres, self._from_faces = (mass_fluxes.specialized() for _ in range(2))
        self._time, self._flow = 0.0, patches[0].values.mass_flow() / self._unit
        #: By node: the mean pressure inside, and the boundary's own as found from the centres.
        self._inside = self._guess = np.ones_like(self._flow)
        #: As of the last `fill`.
        self.shortfall: Shortfall | None = None

    def compile(self, balance: FluxBalance) -> None:
        for each in (balance.of_centres(), balance):
            self._measure(each, self._patches[0], self._fluxes[0], (0, 0))

    def set_time(self, time: float) -> None:
        self._time, values = time, self._patches[0].values
        if values.depend_on_time:
            self._flow = values.mass_flow(time) / self._unit

    def fill(self, balance: FluxBalance) -> None:
        """After each change of the state, the first `balance` must be that `of_centres`."""
        system, patches = self._context.system, self._patches
        centres = [patch.inside(None) for patch in patches]
        with np.errstate(all="ignore"):  # a failed state is reported elsewhere
            pressures = [system.quantities(w)["pressure"] for w in centres]
            fluxes = [system.flux(w, p.normals)[0] for w, p in zip(centres, patches, strict=True)]
        if is_first := balance.is_of_centres:
            self._inside = self._guess = np.maximum(self._total(pressures) / self._area, 1e-100)
        least, most = (share * self._inside for share in tuning.METERED_PRESSURES)
        root, excess = falling_roots(lambda p: self._excess(balance, p), self._guess, least, most)
        self._guess = root if is_first else self._guess
        missed = abs(excess) > tuning.MISSED_FLOW * (self._flow + tuning.TRICKLE * self._area)
        flows = self._flow * self._unit, (self._flow + self._sign * excess) * self._unit
        self.shortfall = Shortfall(self._kind, self._time, missed, *flows) if missed.any() else None
        for patch, pressure, flux in zip(patches, pressures, fluxes, strict=True):
            patch.fill_at(root, balance.linear)
            patch.anchor(Anchor(pressure, flux, np.where(missed, 0.0, tuning.METER_RESPONSE)))

    def _excess(self, balance: FluxBalance, pressure: Floats) -> Floats:
        """The outflow at this pressure, less the given one. It falls as the pressure rises."""
        found = []
        for patch, fluxes in zip(self._patches, self._fluxes, strict=True):
            patch.fill_at(pressure, balance.linear)
            self._measure(balance, patch, fluxes, (patch.rows.blocks.start, patch.rows.blocks.stop))
            found.append(self._state.tiling.untile(fluxes[: patch.rows.length])[0])
        return self._total(found) - self._sign * self._flow

    def _measure(
        self, balance: FluxBalance, patch: BoundaryPatch, fluxes: Floats, blocks: Blocks
    ) -> None:
        kernel = self._from_centres if balance.is_of_centres else self._from_faces
        kernel(balance, patch.faces, self._state.current, fluxes, blocks)

    def _total(self, per_area: Sequence[Floats]) -> Floats:
        """Over the whole boundary, of faces x nodes for each patch."""
        return totals(self._context.communicator, np.concatenate(per_area).T * self._areas)


def meters_of(context: Context, patches: Sequence[BoundaryPatch], state: NodalState) -> list[Meter]:
    """One for each boundary with a mass flow, in the same order on all ranks."""
    named: dict[str, list[MeteredPatch]] = {}
    for patch in patches:
        if isinstance(patch, MeteredPatch):
            named.setdefault(patch.patch.name, []).append(patch)
    return [Meter(context, parts, state) for parts in named.values()]
