"""The flow on the boundary faces, as a result stores it: in the mesh's order of cells and sides."""

import functools

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.reductions import wall_values
from hpcipm.parallel import Route
from hpcipm.results.writer import Column
from hpcipm.scheme.solver import Solver
from hpcipm.simulation.saving import route_to_list


def surface_columns(solver: Solver, to_slabs: Route) -> dict[str, Column]:
    """For an operator that is prepared. Collective."""
    patches, balance = solver.operator.boundaries, solver.operator.residual()
    if not patches:
        return {}
    domain, states = solver.domain, solver.context.system.states
    order = np.argsort(np.concatenate(domain.surface_places))
    route, length = route_to_list(solver.context.communicator, to_slabs, domain.boundary_counts)
    moves, weights = domain.geometry.moves, solver.context.node_probabilities

    def mean(vectors: Floats) -> Floats:
        by_node = np.ascontiguousarray(vectors.swapaxes(1, 2))
        return (by_node * weights).sum(axis=-1) if moves else by_node[..., 0]

    parts = {
        "cells": [solver.domain.cells["number"][patch.cells] for patch in patches],
        "middles": [mean(patch.middles) for patch in patches],
        "normals": [mean(np.moveaxis(patch.normals, 0, -1)) for patch in patches],
        "values": [np.moveaxis(patch.states(balance)[:states], 0, -1) for patch in patches],
    }
    if moves:
        parts["middles_at_nodes"] = [patch.middles for patch in patches]
    if solver.context.case.equations.is_viscous:
        found = (wall_values(solver.context, patch) for patch in patches)
        parts["wall"] = [np.moveaxis(np.asarray(values), 0, -1) for values in found]
    arrays = {name: np.concatenate(each)[order] for name, each in parts.items()}
    arrays |= solver.surface_tallies
    return {
        f"surface/{name}": Column((length, *a.shape[1:]), a.dtype, functools.partial(route.push, a))
        for name, a in arrays.items()
    }
