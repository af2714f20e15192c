"""Gives a domain the shapes of its cells, and refuses a deformation that folds the mesh."""

from dataclasses import replace

import numpy as np

from hpcipm.errors import InputError
from hpcipm.mesh.vectors import coordinates
from hpcipm.outputs.probes import find_sites
from hpcipm.parallel import Communicator, Partition
from hpcipm.problem.problem import Problem
from hpcipm.problem.values import chunks, inputs_at
from hpcipm.results.writer import Column
from hpcipm.scheme.cells.domain import Domain
from hpcipm.scheme.cells.geometry import DeformedGeometry
from hpcipm.uncertainty import Rule

_FLAT = 1e-4  # a cell that keeps no more of its volume is as good as folded


def checked_domain(
    communicator: Communicator, partition: Partition, problem: Problem, rule: Rule
) -> tuple[Problem, Domain]:
    """The problem then knows its worst cell. Collective."""
    with communicator.agreeing():
        domain = Domain(partition, problem, rule)
    worst = min(communicator.allgather(domain.geometry.squeeze))
    if problem.deformation and worst.share <= _FLAT:
        used = problem.deformation.variables
        endless = any(not d.bounded for name, d in problem.case.random.items() if name in used)
        raise InputError(
            f"[deformation] folds the mesh at {coordinates(worst.place)}"
            f"{inputs_at(rule, worst.node, used)}: cell {worst.cell} (counting from 0) turns "
            "inside out. Make the displacement smaller or smoother there, or move the boundaries "
            "beside it too." + " The nodes reach far into the tails of unbounded inputs." * endless
        )
    find_sites(communicator, problem, domain, rule)  # which refuses a probe that the mesh leaves
    if problem.deformation and not problem.case.fields:  # whose amplitudes would fill a page
        worst = worst._replace(inputs=inputs_at(rule, worst.node, problem.deformation.variables))
    return replace(problem, squeeze=worst if problem.deformation else None), domain


def with_mean_shape(mesh: dict[str, Column], domain: Domain, rule: Rule) -> dict[str, Column]:
    """A result's arrays of the mesh, with each point at its mean place."""
    if not isinstance(geometry := domain.geometry, DeformedGeometry):
        return mesh
    column, dimension = mesh["mesh/points"], geometry.centroids.shape[-1]
    points, weights = (
        np.array(column.slab(), float),
        (rule.probabilities[:, None] * rule.weights).ravel(),
    )
    for rows in chunks(len(points), len(weights)):
        own = points[rows, :dimension]
        own += (geometry.shifts(own) * weights[:, None]).sum(axis=1)
    return mesh | {"mesh/points": column._replace(slab=points.view)}
