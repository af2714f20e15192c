"""How bold each node's steps towards a steady state are."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.scheme.implicit import tuning
from hpcipm.scheme.implicit.krylov import Effort


@dataclass
class Control:
    """Each array has one number for each node, so one hard node does not hold back the rest."""

    cfl: Floats
    gear: Floats
    #: The residual at the last progress, and the steps since then.
    level: Floats
    idle: Floats
    #: The residual at the last change of gear, and the largest so far.
    entry: Floats
    peak: Floats

    @classmethod
    def first(cls, cfl: Floats) -> Self:
        return cls(cfl, *(np.full_like(cfl, value) for value in (0, np.inf, 0, 0, 0)))

    def stacked(self) -> Floats:
        return np.stack(astuple(self))

    def effort(self) -> Effort:
        gear = self._gears()
        return Effort(gear.vectors, gear.relaxation, gear.boost)

    def note_residual(self, residual: Floats, goal: float, wait: int) -> None:
        """A node that is stuck tries the next gear, and after the last the first again.

        Below the `goal`, only slow modes are left, which need the first.
        """
        gear = self._gears()
        moves = (residual < gear.progress * self.level) | (residual > self.peak)
        self.idle = np.where(moves, 0, self.idle + 1)
        is_stuck = self.idle >= wait * gear.waits
        shift = is_stuck * 1 - (residual < tuning.FAR_FALL * self.entry)
        self.gear = np.maximum(self.gear + shift, 0) % len(tuning.GEARS)
        self.gear[is_stuck & (residual < goal)] = 0
        self.entry = np.where(shift != 0, residual, self.entry)
        self.level = np.where(moves | is_stuck, residual, self.level)
        self.idle, self.peak = self.idle * ~is_stuck, np.maximum(self.peak, residual)

    def note_excess(self, excess: Floats) -> None:
        """The CFL number grows, unless the step has gone too far."""
        wanted = tuning.BEARABLE_EXCESS / np.maximum(excess, 1e-9)
        cfl = self.cfl * np.clip(wanted, tuning.SHRINKING, tuning.GROWTH)
        self.cfl = np.minimum(np.maximum(cfl, tuning.LOWEST_CFL), self._gears().cfl)

    def _gears(self) -> tuning.Gear:
        return tuning.Gear(*np.array(tuning.GEARS).T[:, self.gear.astype(int)])
