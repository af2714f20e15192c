"""Whether what a steady run is asked for has stopped changing.

A residual says little on its own. It is relative to a peak that the start sets, and a slow mode,
such as the circulation round a body, hardly shows in it.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.monitors import History
from hpcipm.parallel.sums import largest, totals
from hpcipm.scheme.solver import Solver
from hpcipm.simulation import tuning
from hpcipm.simulation.progress import Progress

#: By name: components x nodes.
Watched = Mapping[str, Floats]


def _sizes(vector: Floats) -> Floats:
    return np.maximum(abs(vector), tuning.SMALL_COMPONENT * np.linalg.norm(vector))


def have_settled(histories: Sequence[History], tolerance: float) -> bool:
    """Whether every mean and standard deviation has stayed within `tolerance` of its size.

    That is judged over the last third of the records.
    """
    for records in histories:
        recent = records[2 * len(records) // 3 :]
        if len(recent) < 4:
            return False
        means, deviations = np.array([r[2] for r in recent]), np.sqrt([r[3] for r in recent])
        for values in (means, deviations):
            allowed = tolerance * _sizes(values[-1]) + 1e-13 * abs(means).max()
            if (np.ptp(values, axis=0) > allowed).any():
                return False
    return bool(histories)


def movement(values: Floats, earlier: Floats, weights: Floats) -> float:
    """Of the mean, or of the values' distances from it. It is 0 if too small to matter."""

    def mean_and_spread(nodal: Floats) -> tuple[Floats, Floats]:
        mean = nodal @ weights
        return mean, np.sqrt((nodal - mean[:, None]) ** 2 @ weights)

    with np.errstate(all="ignore"):  # a formula may be undefined
        (mean, spread), (shift, scatter) = map(mean_and_spread, (values, values - earlier))
        allowed = tuning.SETTLED_SPREAD * _sizes(spread) + 1e-13 * _sizes(mean)
        allowed_shift = np.maximum(allowed, tuning.SETTLED_MEAN * _sizes(mean))
        matters = (scatter > allowed) | (abs(shift) > allowed_shift)
        return float(np.hypot(shift, scatter).max(initial=0.0, where=matters))


def domain_means(solver: Solver) -> Watched:
    """Of the primitive scalars, for a case that asks for no number or force. Collective."""
    context, domain, system = solver.context, solver.domain, solver.context.system
    slices = system.slices(system.primitive_names)
    rows = {name: part.start for name, part in slices.items() if name not in system.vector_names}
    volumes, found = domain.volumes.T, {}
    volumes = volumes / totals(context.communicator, volumes)[:, None]
    for name, row in rows.items():
        tiles = np.asarray(solver.state.current)[: domain.count, ..., row : row + 1, :]
        values = solver.state.tiling.untile(tiles)[0].T * volumes
        found[f"the mean {name}"] = totals(context.communicator, values)[None] * context.units[name]
    return found


def is_at_the_floor(solver: Solver, change: float, tolerance: float) -> bool:
    """Whether the `change` is so small beside the state itself that what still moves is noise.

    A number that is zero, or has no spread, changes by its own size for ever. Collective.
    """
    size = largest(solver.context.communicator, abs(solver.representation.means()).T).max()
    return bool(change <= min(tuning.FLOOR, tuning.FLOOR_SHARE * tolerance) * size)


class Marks:
    """The watched values of earlier steps, one for each fall of the residual. They are saved."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress

    @property
    def _rows(self) -> Floats:
        """The step, its change, and then the values."""
        return self._progress.memory.get("marks", np.empty((0, 2)))

    @property
    def is_due(self) -> bool:
        rows = self._rows
        return not len(rows) or self._progress.changes[-1] < rows[-1, 1] / tuning.MARK_FALL

    @property
    def is_idle(self) -> bool:
        """Whether the residual has all but stopped falling."""
        step = self._progress.step
        return bool(step - self._rows[-1, 0] > max(tuning.IDLE_STEPS, step / 3))

    def add(self, watched: Watched) -> None:
        progress, rows = self._progress, self._rows[1 - tuning.MARKS :]
        row = np.concatenate([[progress.step, progress.changes[-1]], *watched.values()], axis=None)
        progress.memory["marks"] = (
            np.vstack([rows, row]) if rows.shape[1] == len(row) else row[None]
        )

    def movements(self, watched: Watched, weights: Floats) -> dict[str, float]:
        """Those that matter, since the residual was ten times as large or since it last fell."""
        ends = np.cumsum([2, *(values.size for values in watched.values())])
        if self._rows.shape[1] != ends[-1]:  # the case has changed since the checkpoint
            self.add(watched)
        far = np.flatnonzero(self._rows[:, 1] >= 10 * self._progress.changes[-1])
        if not (self.is_idle or far.size):
            return dict.fromkeys(watched, np.inf)
        rows, found = self._rows[-1 if self.is_idle else far[-1] :], {}
        for (name, now), start, end in zip(watched.items(), ends, ends[1:], strict=False):
            found[name] = max(movement(now, r[start:end].reshape(now.shape), weights) for r in rows)
        return {name: size for name, size in found.items() if size}
