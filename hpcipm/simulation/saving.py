"""Moves a representation's state to a file, from a file, or to another partition.

Few cells keep nodal values, so those are stored in a list of their own, in the mesh's order.
"""

import functools

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.parallel import Communicator, Route
from hpcipm.results.result import Result, read_rows
from hpcipm.results.writer import Column
from hpcipm.scheme.representation import SavedState
from hpcipm.scheme.solver import Solver


def route_to_list(
    communicator: Communicator, to_slabs: Route, counts: Mask | Integers
) -> tuple[Route, int]:
    """From the items of the own cells, which have these `counts`, to the slabs of a list of all.

    Gives that list's length too.
    """
    counts = counts.astype(np.int64)
    in_slab = to_slabs.push(counts)
    lengths = communicator.allgather(int(in_slab.sum()))
    ends = to_slabs.pull(np.cumsum(in_slab) + sum(lengths[: communicator.rank]))
    return communicator.route_to_slabs(_places(ends, counts), sum(lengths)), sum(lengths)


def guarded_values(solver: Solver) -> Floats:
    """Guarded cells x nodes x components."""
    return np.moveaxis(solver.state.at(np.flatnonzero(solver.representation.guarded())), 0, -1)


def restart_columns(solver: Solver, to_slabs: Route, resumable: bool) -> dict[str, Column]:
    """A state that is not `resumable` keeps only its tallies, which sampling it needs."""
    communicator, cells, columns = solver.context.communicator, solver.context.problem.cells, {}
    for name, read in solver.saved_arrays().items():
        if not (resumable or name in solver.tallies):
            continue
        empty = read(slice(0, 0))
        slab = functools.partial(lambda name: to_slabs.push(_own_rows(solver, name)), name)
        columns[f"restart/cells/{name}"] = Column((cells, *empty.shape[1:]), empty.dtype, slab)
    route, count = route_to_list(communicator, to_slabs, solver.representation.guarded())
    if count and resumable:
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

    def listed(path: str, counts: Mask | Integers, empty: Floats) -> Floats:
        route, count = route_to_list(communicator, to_slabs, counts)
        return route.pull(read_rows(stored, path, communicator.slab(count))) if count else empty

    return SavedState(
        by_cell,
        lambda chosen: listed("restart/nodal_values", chosen, guarded_values(solver)),
        lambda name, counts: listed(f"surface/{name}", counts, solver.surface_tallies[name]),
    )


def state_on_the_move(solver: Solver, route: Route) -> SavedState:
    """`route` takes the cells from this solver's partition to the next."""
    communicator = solver.context.communicator

    def listed(values: Floats, before: Mask | Integers, counts: Mask | Integers) -> Floats:
        ends = np.cumsum(before)
        ranks, ends = route.pull(np.stack([np.full_like(ends, communicator.rank), ends], -1)).T
        origins = np.repeat(ranks, counts), _places(ends, counts)
        return communicator.route(*origins, len(values)).pull(values)

    return SavedState(
        lambda name: route.pull(_own_rows(solver, name)),
        lambda chosen: listed(guarded_values(solver), solver.representation.guarded(), chosen),
        lambda name, counts: listed(
            solver.surface_tallies[name], solver.domain.boundary_counts, counts
        ),
    )


def _places(ends: Integers, counts: Mask | Integers) -> Integers:
    """In a list, of the items of some cells. Each cell's items end before its place in `ends`."""
    firsts: Integers = np.repeat(ends - np.cumsum(counts), counts)
    return firsts + np.arange(len(firsts))


def _own_rows(solver: Solver, name: str) -> Floats:
    read = solver.saved_arrays()[name]
    return read(slice(0, len(solver.domain.cells)))[: solver.domain.count]
