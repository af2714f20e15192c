"""The state of each cell: its centroid's where that will do, and otherwise its average."""

import functools

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask, Records
from hpcipm.mesh.simplices import points_in, simplices_of
from hpcipm.mesh.vectors import dot, norm
from hpcipm.problem.averages import tuning
from hpcipm.problem.averages.pieces import Pieces, Samples, samples
from hpcipm.problem.averages.survey import Survey, Surveyor
from hpcipm.problem.averages.tape import Tape
from hpcipm.problem.values import HUGE, GivenValues

#: Barycentric weights of a point that lies on no line that a formula is likely to single out.
_ASKEW = np.sqrt([2.0, 3.0, 5.0, 7.0])
#: The share of the way to it by which a bad point is moved for a second try.
_NUDGE = 1e-3


class CellAverages:
    """It averages the conserved variables with positive weights, so the states are admissible."""

    def __init__(self, given: GivenValues, bounds: Floats, moves: bool) -> None:
        """`given` is a whole state. `bounds` are the mesh's, and a deformation `moves` it."""
        self._given, self._system = given, given.system
        used = set[str]().union(*(formula.variables for formula in given.formulas))
        inputs = {k: v.ravel() for k, v in given.space.values.items() if moves or k in used}
        # Nodes that differ only in inputs that the formulas do not use share their averages.
        table = np.array([np.zeros(given.space.weights.size), *inputs.values()]).T
        _, self._nodes, twins = np.unique(table, axis=0, return_index=True, return_inverse=True)
        self._twins = twins.ravel()
        inputs = {name: values[self._nodes] for name, values in inputs.items()}
        self._tape = Tape(given.formulas, bounds.shape[1], inputs)
        self._surveyor = Surveyor(self._tape, bounds)
        ranges = (self._surveyor.everywhere[place] for place in self._tape.outputs)
        self._has_poles = any(np.isinf([low, high]).any() for low, high, *_ in ranges)

    def __call__(self, cells: Records, centroids: Floats, corners: Floats) -> Floats:
        """The primitive variables, components x cells x nodes, in the user's units.

        `centroids` and `corners` have an axis for the nodes, whose length is 1 on a fixed mesh.
        """
        flow = self._given(centroids)
        if centroids.shape[1] > 1:
            centroids, corners = centroids[:, self._nodes], corners[:, self._nodes]
        blend = self._blend(centroids, corners, flow)
        rows, nodes = np.nonzero(blend)
        if not rows.size:
            return flow
        states = flow[:, rows, self._nodes[nodes]]
        for start in range(0, len(rows), length := tuning.PIECES_AT_ONCE):
            part = slice(start, start + length)
            tasks = _Tasks(cells, centroids, corners, rows[part], nodes[part])
            states[:, part] = self._averaged(tasks, states[:, part], blend[rows[part], nodes[part]])
        tasks_at = np.full(blend.shape, -1)
        tasks_at[rows, nodes] = np.arange(len(rows))
        rows = np.unique(rows)
        tasks_at = tasks_at[rows][:, self._twins]
        flow[:, rows] = np.where(tasks_at < 0, flow[:, rows], states[:, tasks_at])
        return flow

    def _blend(self, centroids: Floats, corners: Floats, flow: Floats) -> Floats:
        """Cells x nodes: 0 for the centroid's value and 1 for the average.

        It rises gradually with the roughness, so that the state is continuous in the inputs.
        """
        low, high = (
            np.moveaxis(functools.reduce(extreme, np.moveaxis(corners, 2, 0)), -1, 0)
            for extreme in (np.minimum, np.maximum)
        )
        inset = tuning.ON_FACE * (high - low)
        found = self._survey(low + inset, high - inset)
        errors = self._centroid_errors(np.moveaxis(centroids, -1, 0), high - low, flow)
        roughness = np.fmax(found.roughness, errors / tuning.CENTROID_ERROR)
        blend = np.clip((roughness - 1) / (tuning.FULLY_ROUGH - 1), 0, 1)
        blend = np.maximum(blend, found.open != 0)
        return np.broadcast_to(blend, (len(corners), self._tape.nodes))

    def _survey(self, low: Floats, high: Floats) -> Survey:
        nodes, (dimension, *shape) = np.arange(self._tape.nodes), low.shape
        if shape[1] == 1:
            return self._surveyor(low, high, nodes)
        boxes = low.reshape(dimension, -1), high.reshape(dimension, -1)
        found = self._surveyor(*boxes, np.tile(nodes, shape[0]))
        return Survey([], [], *(np.reshape(a, shape) if np.ndim(a) else a for a in found[2:]))

    def _centroid_errors(self, centroids: Floats, widths: Floats, flow: Floats) -> Floats | float:
        """Estimates, for the formulas that switch between branches that are not constant."""
        tape, nodes, system = self._tape, np.arange(len(self._nodes)), self._system
        everywhere = self._surveyor.everywhere
        components = [
            k
            for k, place in enumerate(tape.outputs)
            if tape.operations[place].varies and np.any(everywhere[place].open)
        ]
        if not components:
            return 0.0
        flow, targets = flow[..., self._nodes], [tape.outputs[k] for k in components]
        errors = np.zeros_like(middle := flow[components])
        scales = system.magnitudes(system.with_wave_speed(flow))[components]
        with np.errstate(all="ignore"):
            for axis, unit in enumerate(np.eye(len(centroids))[..., None, None]):
                before, after = (
                    tape.evaluate(targets, centroids + side * unit * widths, nodes)
                    for side in (-1 / 4, 1 / 4)
                )
                errors += abs(before + after - 2 * middle) * (16 / 24)  # h² f″ / 24
                if system.revolved and axis == 1:
                    errors += abs(after - before) * widths[1] / (6 * centroids[1])  # h² f′ / 12y
            for scale, place in zip(scales, targets, strict=True):
                np.fmin(scale, everywhere[place].width, out=scale)
            errors[errors <= tuning.ROUND_OFF * abs(middle)] = 0
            return np.fmax.reduce(errors / scales)

    def _averaged(self, tasks: "_Tasks", at_centroids: Floats, blend: Floats) -> Floats:
        """Primitive variables x tasks."""
        system, count = self._system, len(blend)
        w = system.with_wave_speed(at_centroids)
        # Of 1 and the conserved variables: their integrals, and those of their sizes.
        totals, sizes, at_poles = np.zeros((3, 1 + system.states, count))
        for some in samples(self._surveyor, tasks.pieces(), tasks.nodes):
            states, counts = self._states(some, tasks, at_centroids)
            weights = some.weights * counts * (some.points[1] if system.revolved else 1)
            u = system.to_conserved(system.with_wave_speed(states))
            for k, terms in enumerate([weights, *(weights * u)]):
                terms = functools.reduce(np.add, terms)
                totals[k] += np.bincount(some.tasks, terms, count)
                sizes[k] += np.bincount(some.tasks, abs(terms), count)
                at_poles[k] += np.bincount(some.tasks, abs(terms) * some.at_pole, count)
        with np.errstate(all="ignore"):
            shares = at_poles / sizes
            diverges = shares > np.maximum(tuning.POLE_SHARE, tuning.POLE_EXCESS * shares[0])
            u = blend * (totals[1:] / totals[0]) + (1 - blend) * system.to_conserved(w)
            average = system.to_primitive(u)
        is_sound = ~diverges.any(axis=0) & system.admissible(average)
        average = average[: system.states]
        differs = abs(average - at_centroids) > tuning.ROUND_OFF * system.magnitudes(w)
        return np.where(is_sound & differs, average, at_centroids)

    def _states(self, some: Samples, tasks: "_Tasks", stand_ins: Floats) -> tuple[Floats, Mask]:
        """The primitive variables at the points, and which of those count. Bad ones are refused."""
        tape, nodes = self._tape, tasks.nodes[some.tasks]
        states = tape.evaluate(tape.outputs, some.points, nodes, some.branches)
        if (counts := self._given.are_good(states)).all():
            return states, counts
        # A branch may be held just beyond its end, or a point may hit a pole. Neither is a fault.
        bad = np.nonzero(~counts)
        askew = _ASKEW[None, : len(some.simplices)]
        inside = points_in(some.simplices[..., bad[1]], askew / askew.sum())[:, 0]
        points: Floats = some.points[:, *bad] + _NUDGE * (inside - some.points[:, *bad])
        owners = some.tasks[bad[1]]
        again = tape.evaluate(tape.outputs, points, nodes[bad[1]])
        counts[bad] = self._given.are_good(again)
        overflows = self._has_poles & (abs(again) >= HUGE).any(axis=0)
        unused = np.where(overflows, np.nan, stand_ins[:, owners])  # NaN leaves no average
        states[:, *bad] = np.where(counts[bad], again, unused)
        # A formula may end at a curved wall, and so be NaN or 0 just inside the flat face.
        has_ended = ~self._given.are_negative(again) & tasks.are_at_wall(owners, points.T)
        if not (is_excused := counts[bad] | overflows | has_ended).all():
            self._given(points.T[~is_excused][:1])  # raises the usual error
        return states, counts


class _Tasks:
    """Some cells, each at one node."""

    def __init__(
        self, cells: Records, centroids: Floats, corners: Floats, rows: Integers, nodes: Integers
    ) -> None:
        self._cells, self._rows, self.nodes, shapes = cells, rows, nodes, nodes % corners.shape[1]
        self._centroids, self._corners = centroids[rows, shapes], corners[rows, shapes]

    def pieces(self) -> Pieces:
        return Pieces(*simplices_of(self._corners))

    def are_at_wall(self, tasks: Integers, points: Floats) -> Mask:
        """Whether points may lie between a boundary face and the curve that it stands for."""
        cells, corners = self._cells[self._rows[tasks]], self._corners[tasks]
        arms = (points - self._centroids[tasks])[:, None]
        depths = dot(cells["offsets"] - arms, cells["normals"])
        gaps = tuning.WALL_GAP * norm(np.ptp(corners, axis=1)) * (points.shape[1] > 1)
        return ((cells["neighbours"] < 0) & (depths < gaps[:, None])).any(axis=1)
