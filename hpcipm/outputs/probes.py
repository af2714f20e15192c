"""The flow at the probes.

On a fixed mesh that is a cell's own. Under a deformation a probe stays where it is while the cells
pass it, so each node has its own cell, and goes on from the centroid to the probe by a slope.
"""

import weakref
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.errors import InputError
from hpcipm.mesh.locating import outlines_hold
from hpcipm.mesh.vectors import dot
from hpcipm.outputs.derived import Flow
from hpcipm.parallel import Communicator
from hpcipm.problem.context import Context
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import chunks, inputs_at
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.geometry import DeformedGeometry
from hpcipm.scheme.solver import Solver
from hpcipm.uncertainty import Rule

_NOWHERE = np.iinfo(np.int64).max


class Site(NamedTuple):
    """Where this rank has a probe."""

    nodes: Integers
    rows: Integers  # for each of those
    weights: Floats | None  # x faces: of the differences to the neighbours


def find_sites(
    communicator: Communicator, problem: Problem, domain: Domain, rule: Rule
) -> dict[str, Site]:
    """Collective."""
    sites, numbers = {}, domain.partition.cells["number"]
    for name, (point, cell) in problem.probes.items():
        if not isinstance(geometry := domain.geometry, DeformedGeometry):
            rows = np.flatnonzero(numbers == cell).repeat(rule.weights.size)
            sites[name] = Site(np.arange(len(rows)), rows, None)
            continue
        own = _cells_holding(geometry, numbers, point)
        found = np.min(communicator.allgather(own), axis=0)
        for node in np.flatnonzero(found == _NOWHERE):
            raise InputError(
                f"output.probes.{name} = {point.tolist()} is outside the deformed mesh"
                f"{inputs_at(rule, node)}. A probe stays at its place, so move it further from "
                "the boundary."
            )
        nodes, order = np.flatnonzero(own == found), np.argsort(numbers)
        rows = order[np.searchsorted(numbers, found[nodes], sorter=order)]
        sites[name] = Site(nodes, rows, _weights(domain, geometry, rows, nodes, point))
    return sites


def _cells_holding(geometry: DeformedGeometry, numbers: Integers, point: Floats) -> Integers:
    """For each node, the least number of such an own cell."""
    found = np.full(geometry.volumes.shape[1], _NOWHERE)
    candidates = geometry.cells_near(point)
    candidates = candidates[candidates < len(numbers)]
    for part in chunks(len(candidates), len(found)):
        outlines = geometry.outlines(rows := candidates[part]) - point
        held = outlines_hold(outlines.reshape(-1, *outlines.shape[2:])).reshape(len(rows), -1)
        found = np.minimum(found, np.where(held, numbers[rows, None], _NOWHERE).min(axis=0))
    return found


def _weights(
    domain: Domain, geometry: DeformedGeometry, rows: Integers, nodes: Integers, point: Floats
) -> Floats:
    """The probe's place on the undeformed cell, and least squares there."""
    cells, (used, inverse) = domain.cells[rows], np.unique(rows, return_inverse=True)
    offsets = geometry.measures_of(used).offsets[inverse, nodes]
    arms = (point - geometry.centroids[rows, nodes])[:, None] @ np.linalg.pinv(offsets)
    counts = domain.is_inner[rows]
    if domain.stencil.turns is not None:
        counts = counts & (cells["turns"][:, : counts.shape[1]] == 0)
    spans = (cells["offsets"] - cells["far_offsets"]) * counts[..., None]
    scales = counts / np.sqrt(np.maximum(dot(spans, spans), 1e-300))
    return (arms @ cells["offsets"] @ np.linalg.pinv(spans * scales[..., None], 1e-2))[
        :, 0
    ] * scales


class Probes:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._sites = weakref.WeakKeyDictionary[Domain, dict[str, Site]]()

    def flows(self, solver: Solver, names: Iterable[str], time: float) -> dict[str, Flow]:
        """Each has one row. Collective."""
        context, domain, nodes = self._context, solver.domain, self._context.space.weights.size
        if domain not in self._sites:
            self._sites[domain] = find_sites(
                context.communicator, context.problem, domain, context.space
            )
        sites, flows = {name: self._sites[domain][name] for name in names}, dict[str, Flow]()
        own = [(n, s.nodes, self._at(solver, n, s)) for n, s in sites.items() if len(s.nodes)]
        for parts in context.communicator.allgather(own) if sites else ():
            for name, some, (w, place, tallies) in parts:
                blank = {key: np.empty((1, *t.shape[:-1], nodes)) for key, t in tallies.items()}
                flow = flows.setdefault(
                    name, Flow(np.empty((len(w), 1, nodes)), place, time, blank)
                )
                flow.primitives[:, 0, some] = w
                for key, tally in tallies.items():
                    flow.tallies[key][0][..., some] = tally
        return dict(sorted(flows.items()))

    def _at(
        self, solver: Solver, name: str, site: Site
    ) -> tuple[Floats, Floats, dict[str, Floats]]:
        system, (nodes, rows, weights) = self._context.system, site

        def states(rows: Integers) -> Floats:
            used, inverse = np.unique(rows, return_inverse=True)
            return solver.state.at(used)[:, inverse, nodes]

        w, place = states(rows), solver.domain.geometry.centroids[rows[:1], :1]
        tallies = {key: tally[rows, :, nodes].T for key, tally in solver.tallies.items()}
        if weights is not None:
            around = np.asarray(solver.domain.stencil.neighbours)[rows]
            jumps = np.stack([*map(states, around.T)], axis=-1) - w[..., None]
            jumps = jumps[: system.states] * (weights != 0)
            rise = dot(jumps, weights).clip(jumps.min(-1, initial=0), jumps.max(-1, initial=0))
            w = system.with_wave_speed(w[: system.states] + rise)
            place = self._context.problem.probes[name].point[None, None]
        return w, place, tallies
