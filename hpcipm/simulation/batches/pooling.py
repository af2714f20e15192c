"""What some batches hold, as if they were one run."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.derived import Flow
from hpcipm.outputs.fields import Part
from hpcipm.outputs.monitors import HISTORY_COLUMNS, History
from hpcipm.problem.context import Context
from hpcipm.problem.values import chunks
from hpcipm.results.batch_files import MEANS, Contents, sample_axis
from hpcipm.statistics.rules import estimator_for


class Pool:
    def __init__(self, batches: Sequence[Contents], moves: bool) -> None:
        self.batches, self.first, self._moves = batches, batches[0], moves
        self._kept = [batch.kept for batch in batches]
        self.count = sum(map(len, self._kept))
        self._shares = [len(kept) / self.count for kept in self._kept]

    def is_mean(self, name: str) -> bool:
        return self._moves and name in MEANS

    def shape(self, name: str) -> tuple[int, ...]:
        shape, axis = self.first.large[name].shape, sample_axis(name)
        return shape if axis is None else (*shape[:axis], self.count, *shape[axis + 1 :])

    def rows(self, name: str, rows: range) -> Floats:
        """Of a large array."""
        parts = (batch.large[name].read(rows) for batch in self.batches)
        if self.is_mean(name):
            return np.asarray(sum(s * part for s, part in zip(self._shares, parts, strict=True)))
        if (axis := sample_axis(name)) is None:
            return next(parts)
        return np.concatenate(
            [p.take(k, axis) for p, k in zip(parts, self._kept, strict=True)], axis
        )

    def by_batch(self, name: str, rows: range) -> Floats:
        return np.stack([batch.large[name].read(rows) for batch in self.batches], axis=1)

    def joined(self, name: str, axis: int) -> Floats:
        """A small array that has the samples on this `axis`."""
        parts = (b.small[name].take(k, axis) for b, k in zip(self.batches, self._kept, strict=True))
        return np.concatenate([*parts], axis)

    def history(self, path: str, along: str) -> History:
        """Each batch has its own steps. So all are interpolated to those of the longest."""
        tables = [
            {key: batch.small[f"{path}/history/{key}"] for key in HISTORY_COLUMNS}
            for batch in self.batches
        ]
        longest = max(tables, key=lambda table: table["step"][-1])

        def resampled(table: dict[str, Floats], key: str) -> Floats:
            columns = table[key].reshape(len(table[key]), -1).T
            found = [np.interp(longest[along], table[along], column) for column in columns]
            return np.transpose(found).reshape(longest[key].shape)

        means, variances = (
            np.array([resampled(t, k) for t in tables]) for k in ("mean", "variance")
        )
        with np.errstate(invalid="ignore"):  # an event that is yet to come has an infinite time
            shift = np.tensordot(self._shares, means - means[0], 1)
            mean = np.where(np.isfinite(shift), means[0] + shift, means.sum(axis=0))
            variance = np.tensordot(self._shares, variances + (means - mean) ** 2, 1)
        return list(zip(longest["step"], longest["time"], mean, variance, strict=True))


class PooledCells:
    """This rank's slab of the cells, as `Fields` takes them."""

    def __init__(self, context: Context, pool: Pool, time: float) -> None:
        self._context, self._pool, self._time = context, pool, time
        self._slab = slab = context.communicator.slab(context.problem.cells)
        self._estimator, self.count = estimator_for(context.case, context.space), len(slab)
        centroids = pool.rows("mesh/centroids", slab)
        kind = [("number", np.int64), ("centroid", float, centroids.shape[1:]), ("volume", float)]
        self.records = np.zeros(len(slab), kind)
        self.records["number"], self.records["centroid"] = slab, centroids
        self.records["volume"] = pool.rows("mesh/volumes", slab)

    def parts(self) -> Iterator[Part]:
        pool, group = self._pool, "restart/cells/"
        keys = [
            n.removeprefix(group) for n in pool.first.large if n.startswith(f"{group}over_time")
        ]
        for rows in chunks(self.count, pool.count):
            own, places = self._slab[rows], self.records["centroid"][rows, None]
            if "mesh/centroids_at_nodes" in pool.first.large:
                places = pool.rows("mesh/centroids_at_nodes", own)
            w = np.ascontiguousarray(np.moveaxis(pool.rows("ansatz", own), -1, 0))
            tallies = {key: pool.rows(group + key, own) for key in keys}
            yield Part(rows, Flow(w, places, self._time, tallies), lambda w=w: self._basics(w))  # type: ignore[misc]

    def _basics(self, w: Floats) -> dict[str, Floats]:
        system, units = self._context.system, self._context.units
        found = {
            f"{statistic}/{name}": value.T
            for name, values in system.quantities(w).items()
            for statistic, value in self._estimator.mean_and_variance(values * units[name]).items()
        }
        means = self._estimator.mean_and_variance(system.to_conserved(w))["mean"]
        scales = system.by_component(units, self._context.case.equations.conserved_names)
        return found | {"moments": (means[: len(scales)].T * scales)[:, None]}
