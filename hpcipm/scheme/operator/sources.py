"""The source terms of `[source]`, at the centroids of one rank's cells."""

import numpy as np

from hpcipm.problem.context import Context
from hpcipm.problem.sources import source_values
from hpcipm.problem.values import chunks
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.state import NodalState


class Sources:
    """What depends neither on the time nor on the flow is worked out only once."""

    def __init__(self, context: Context, domain: Domain, state: NodalState) -> None:
        self._context, self._state, self._places = context, state, domain.geometry.centroids
        used = {
            name for parts in context.case.source.values() for p in parts for name in p.variables
        }
        self._use_flow = bool(used - {*"xyzt", *context.case.random})
        self._use_time, self._time = "t" in used, np.nan
        #: Tiles of their part of R, which is minus the sources.
        self.residual = state.tiling.zeros(len(self._places), context.system.states)

    def renew(self, time: float) -> None:
        context, state, time = self._context, self._state, time * self._use_time
        if time == self._time and not self._use_flow:
            return
        for rows in chunks(len(self._places), context.space.weights.size):
            flow = state.at(rows) if self._use_flow else None
            values = source_values(context, self._places[rows], time, flow)
            self.residual[rows] = state.tiling.tile(-values)
        self._time = time
