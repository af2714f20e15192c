"""A warm start: the flow of an earlier result, on this run's cells and nodes."""

import functools
from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.case import Case
from hpcipm.errors import InputError, listing
from hpcipm.mesh.mesh import Mesh
from hpcipm.mesh.shapes import padded_with_first
from hpcipm.mesh.transfer import Donors
from hpcipm.mesh.vectors import coordinates
from hpcipm.problem.problem import Problem
from hpcipm.results.result import Result, read_flow, read_samples
from hpcipm.results.stored import scaled_system
from hpcipm.statistics.gauss.interpolation import Sampler
from hpcipm.uncertainty import RandomSpace, Rule

_VALUES_AT_ONCE = 1 << 17


class WarmStart:
    """Each cell takes the flow of the old cell that it lies in, sampled at the new nodes.

    A rank reads all of the old mesh, but the flow only in the cells that it needs.
    """

    def __init__(self, problem: Problem, space: Rule, old: Result | None = None) -> None:
        self._problem, self._space = problem, space
        self.old = old = old or matching_result(problem)
        self._old_rule = old.case.rule()
        self.units = {name: float(unit) for name, unit in old["units"].items()}
        self._old_system = scaled_system(old.case, problem.system.dimension, self.units)
        self.notes = [f"Starting from the flow in {problem.case.start}."]
        #: What the reader of the result should know too.
        self.doubts: list[str] = []
        #: Whether the run only asks new questions about the old flow, and so stays at its time.
        self.is_postscript = problem.case.time.end == 0 and old.case.course.has_time
        if self.is_postscript:
            self.notes = [f"Taking the flow in {problem.case.start} at its own time, {old.time:g}."]
        self._donors: Callable[[Records], Integers] = lambda cells: cells["number"]
        if old["mesh/fingerprint"].decode() != problem.fingerprint:
            centroids = old.centroids
            points = old["mesh/points"][:, : centroids.shape[1]]
            donors = Donors(Mesh(points, padded_with_first(old["mesh/cells"]), {}), centroids)
            self._donors = lambda cells: donors(cells["centroid"])
            self.notes[0] += " Each cell takes the old cell that it lies in."
        self._read = self._reader()

    @property
    def peak_change(self) -> float:
        """What the old run's residual was relative to, if that run was steady."""
        kept = self.old["restart"]
        return float(kept["changes"].max(initial=kept.get("inherited_peak", 0.0)))

    def __call__(self, cells: Records) -> Floats:
        """The primitive variables in the user's units, components x cells x nodes."""
        case, system = self._problem.case, self._problem.system
        units = system.by_component(self.units, case.equations.primitive_names)
        needed, places = np.unique(self._donors(cells), return_inverse=True)
        nodes = (
            self._space.weights.size if self.old.case.is_sampled else self._old_rule.weights.size
        )
        length = max(8, _VALUES_AT_ONCE // nodes)
        parts = [*map(self._read, np.split(needed, range(length, len(needed), length)))]
        flow = np.empty((system.states, len(cells), self._space.weights.size))
        for k, unit in enumerate(units):
            flow[k] = np.concatenate([part[k] for part in parts])[places] * unit
        for k, formula in enumerate(case.parameters.values(), len(units)):
            flow[k] = np.ravel(formula(self._space.values))
        self._check(flow, cells)
        return flow

    def _reader(self) -> Callable[[Integers], Floats]:
        """From some old cells to components x those cells x the new nodes."""
        rule, count = self._old_rule, self._space.weights.size
        read = functools.partial(read_flow, self.old, self._old_system, rule)
        if not rule.inputs:
            return lambda cells: np.repeat(read(cells), count, axis=-1)
        values = {name: self._input(name) for name in rule.inputs}
        if all(np.array_equal(values[name], rule.values[name].ravel()) for name in values):
            return read
        points, nodes = rule.joint.points(values), rule.points.reshape(-1, len(values))
        if isinstance(rule, RandomSpace):
            # An endless range ends at its outermost nodes.
            ends = np.array([variable.support for variable in rule.inputs.values()]).T
            ends = np.where(np.isfinite(ends), ends, [nodes.min(axis=0), nodes.max(axis=0)])
            sampler = Sampler(rule, points.clip(*ends))
            return lambda cells: sampler(self._old_system, read(cells)).swapaxes(1, 2)
        from scipy.spatial import KDTree

        distances, nearest = KDTree(rule.joint.levels_of(nodes)).query(rule.joint.levels_of(points))
        self.notes += [
            "Each node starts from the nearest old sample. That suits a steady run, but in time "
            "it blurs how the flow depends on the inputs."
        ] * bool(distances.max() > 1e-9 or (self._problem.case.method.samples or 0) > len(nodes))
        return lambda cells: read_samples(self.old, cells, nearest)

    def _input(self, name: str) -> Floats:
        """An input of the old case at the new nodes, within its old range."""
        marginal, constant = self.old.case.random[name], self._problem.case.constants.get(name)
        if name in self._space.values:
            values = self._space.values[name].ravel()
        elif constant and not constant.variables:
            values = np.array(constant({}))
        else:
            values = marginal.quantile(np.array([0.5]))
            self.notes.append(f"The old input {name} is taken at its median, {values[0]:.6g}.")
        low, high = marginal.support
        if self._problem.case.course.has_time and (values.min() < low or values.max() > high):
            self.doubts.append(
                f"In {self.old.path.name}, {name} goes only from {low:g} to {high:g}. Beyond that, "
                "the run starts from the flow at the end of that range, so its spread is too "
                f"small. Run {self.old.path.name} with the new range first."
            )
        return np.broadcast_to(values.clip(low, high), self._space.weights.size)

    def _check(self, flow: Floats, cells: Records) -> None:
        system = self._problem.system
        with np.errstate(all="ignore"):
            w = system.with_wave_speed(flow)
        if not (good := system.admissible(w).all(axis=-1)).all():
            raise InputError(
                f"initial.from: the flow at {coordinates(cells['centroid'][~good][0])} is not "
                f"admissible here, where these must be positive: {listing(system.margins(w))}. "
                "Start from another result, or widen any equations.bounds."
            )


def matching_result(problem: Problem) -> Result:
    try:
        old = Result(problem.case.path.parent / (problem.case.start or ""))
    except InputError as error:
        raise InputError(f"initial.from: {error}") from None

    def kind(case: Case, dimension: int) -> str:
        keys = case.to_dict()["equations"]
        model = f" with {keys['turbulence']}" if keys.get("turbulence", "none") != "none" else ""
        return f"{keys['name']}{model} in {dimension}D"

    there = kind(old.case, old.centroids.shape[1])
    here = kind(problem.case, problem.system.dimension)
    if there.replace("navier-stokes", "euler") != here.replace("navier-stokes", "euler"):
        raise InputError(
            f"initial.from: {problem.case.start} is a result of {there}, and this case is {here}. "
            "Start from another result, or from formulas."
        )
    return old
