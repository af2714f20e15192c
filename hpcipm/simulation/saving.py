"""Moves a representation's state to a file, from a file, or to another partition.

Few cells keep nodal values, so those are stored in a list of their own, in the mesh's order.
"""

import functools

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.parallel import Communicator, Route
from hpcipm.results.result import Result, read_rows
from hpcipm.results.writer import Column
from hpcipm.scheme.representation import SavedState
from hpcipm.scheme.solver import Solver


def route_to_list(communicator: Communicator, to_slabs: Route, chosen: Mask) -> tuple[Route, int]:
    """From the `chosen` own cells to the slabs of a list of all such cells; and its length."""
    flags = to_slabs.push(chosen.astype(np.int64))
    counts = communicator.allgather(int(flags.sum()))
    places = to_slabs.pull(np.cumsum(flags) - 1 + sum(counts[: communicator.rank]))
    return communicator.route_to_slabs(places[chosen], sum(counts)), sum(counts)


def guarded_values(solver: Solver) -> Floats:
    """Guarded cells x nodes x components."""
    return np.moveaxis(solver.state.at(np.flatnonzero(solver.representation.guarded())), 0, -1)


def restart_columns(solver: Solver, to_slabs: Route) -> dict[str, Column]:
    communicator, cells, columns = solver.context.communicator, solver.context.problem.cells, {}
    for name, read in solver.representation.saved_arrays().items():
        empty = read(slice(0, 0))
        slab = functools.partial(lambda name: to_slabs.push(_own_rows(solver, name)), name)
        columns[f"restart/cells/{name}"] = Column((cells, *empty.shape[1:]), empty.dtype, slab)
    route, count = route_to_list(communicator, to_slabs, solver.representation.guarded())
    if count:
        values = guarded_values(solver)
        slab = functools.partial(route.push, values)
        columns["restart/nodal_values"] = Column((count, *values.shape[1:]), values.dtype, slab)
    return columns


def state_in_file(stored: Result, solver: Solver) -> SavedState:
    communicator, cells = solver.context.communicator, solver.context.problem.cells
    to_slabs = communicator.route_to_slabs(solver.domain.partition.cells["number"], cells)

    def by_cell(name: str) -> Floats | None:
        if (path := f"restart/cells/{name}") not in stored:
            return None
        return to_slabs.pull(read_rows(stored, path, communicator.slab(cells)))

    def guarded(chosen: Mask) -> Floats:
        route, count = route_to_list(communicator, to_slabs, chosen)
        if not count:
            return guarded_values(solver)
        return route.pull(read_rows(stored, "restart/nodal_values", communicator.slab(count)))

    return SavedState(by_cell, guarded)


def state_on_the_move(solver: Solver, route: Route) -> SavedState:
    """`route` takes the cells from this solver's partition to the next."""
    communicator = solver.context.communicator

    def guarded(chosen: Mask) -> Floats:
        values, places = guarded_values(solver), np.cumsum(solver.representation.guarded()) - 1
        origins = route.pull(np.stack([np.full_like(places, communicator.rank), places], axis=-1))
        return communicator.route(origins[chosen, 0], origins[chosen, 1], len(values)).pull(values)

    return SavedState(lambda name: route.pull(_own_rows(solver, name)), guarded)


def _own_rows(solver: Solver, name: str) -> Floats:
    read = solver.representation.saved_arrays()[name]
    return read(slice(0, len(solver.domain.cells)))[: solver.domain.count]
