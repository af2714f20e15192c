"""A model of a run on many ranks, which replays one rank's counted work on the real partition."""

import functools
import itertools
import math
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case import Case
from hpcipm.mesh import cell_records, read_mesh
from hpcipm.mesh.mesh import OPEN, Mesh
from hpcipm.parallel import Communicator
from hpcipm.parallel.partitioners import choose_partitioner, cut_graph
from hpcipm.scheme.cells.counters import EVALUATIONS, UPDATES
from hpcipm.setup.pieces import owners_by_graph
from hpcipm.simd import LANES
from hpcipm.simulation.balance import Patience, work_costs
from hpcipm.simulation.simulate import standalone_solver
from hpcipm.simulation.tuning import IDLE, MOVE_OVERHEAD_CELLS, STEPS_PER_COUNT

#: Assumed: seconds for a message, and bytes a second for each rank.
LATENCY, BANDWIDTH = 2e-6, 1e9


class Timings(NamedTuple):
    """Measured, in seconds."""

    alone: float  # the whole run on one rank
    step: float  # on two ranks with next to no cells
    move: float  # for each of a rank's cells, and `MOVE_OVERHEAD_CELLS` more


class Recording(NamedTuple):
    """A run on triangles, in the steps whose work the load balance would count."""

    mesh: Mesh
    blocks: Integers  # of the mesh's cells
    work: Floats  # blocks x counted steps, for each cell
    active: Mask  # the same
    steps: int
    ghost_work: float  # to close one
    ghost_bytes: int

    @classmethod
    def of(cls, case: Case) -> Self:
        solver = standalone_solver(Communicator(), case)
        counts, now, steps = [], 0.0, 0
        while now < (case.time.end or 0.0):
            solver.state.active.work.fill(0)
            solver.operator.prepare(now)
            duration = case.time.cfl / solver.operator.fastest_rate()
            solver.stepper.step(now, duration)
            now, steps = now + duration, steps + 1
            if steps % STEPS_PER_COUNT == STEPS_PER_COUNT // 2:
                counts.append(solver.state.active.work.copy())
        context, kept = solver.context, np.stack(counts, axis=1)
        costs, numbers, closing = work_costs(context), solver.state.current[0].size, 0.0
        if case.traits.modal:
            numbers, closing = len(context.space.modes) * context.system.states, costs[EVALUATIONS]
        return cls(
            read_mesh(case.path.parent / (case.mesh.file or "")),
            np.argsort(solver.domain.partition.cells["number"]) // LANES,
            kept @ costs + IDLE,
            kept[..., UPDATES] > 0,
            steps,
            closing,
            8 * (numbers + 2),
        )


class Forecast(NamedTuple):
    ghosts: float  # for each own cell
    neighbours: float
    imbalance: float
    moves: int
    efficiency: float  # if a message costs its full time
    overlapped: float  # if it travels while the cells away from the border are at work


def forecast(run: Recording, timings: Timings, ranks: int, refinement: int = 1) -> Forecast:
    """Each step lasts as long as its slowest rank.

    A refined cell works like its parent, for `refinement` times the steps. A move costs its time,
    and is not credited with any gain.
    """
    mesh = _refined(run.mesh, refinement)
    cells, (runs, owners) = len(mesh.cells), _dealt(mesh, ranks)
    blocks = run.blocks.repeat(refinement**2)

    def by_rank(holders: Integers, held: Integers) -> csr_array:
        return csr_array((np.ones(len(held)), (holders, blocks[held])), (ranks, len(run.work)))

    sides = np.flatnonzero(mesh.twins != OPEN)
    near, far = sides // 3, mesh.twins[sides] // 3
    cut = owners[near] != owners[far]
    holders, ghosts = np.unique([owners[near[cut]], far[cut]], axis=1)
    neighbours = np.bincount(np.unique([holders, owners[ghosts]], axis=1)[0])
    work = by_rank(owners, np.arange(cells)) @ run.work

    patience, moves = Patience(cells, ranks, "unsteady"), 0
    for counted in work.T.repeat(refinement, axis=0):
        patience.note(counted.max(), counted.mean())
        if patience.is_spent:
            moves += 1
            patience.renew()

    unit = timings.alone / (run.steps * run.work[run.blocks].sum(axis=0).mean())
    received = by_rank(holders, ghosts) @ run.active
    busy = unit * (work + run.ghost_work * received) + LATENCY * neighbours[:, None]
    transfer = received * run.ghost_bytes / BANDWIDTH
    interior = np.flatnonzero(~np.isin(runs, runs[ghosts]))
    exposed = np.maximum(transfer - unit * (by_rank(owners[interior], interior) @ run.work), 0.0)
    fixed = timings.step + LATENCY * math.log2(ranks)
    fixed += moves * timings.move * (cells / ranks + MOVE_OVERHEAD_CELLS) / (refinement * run.steps)
    shares = (
        unit * work.mean() / ((busy + waiting).max(axis=0).mean() + fixed)
        for waiting in (transfer, exposed)
    )
    imbalance = work.max(axis=0).mean() / work.mean()
    return Forecast(len(ghosts) / cells, neighbours.mean(), imbalance, moves, *shares)


def _dealt(mesh: Mesh, ranks: int) -> tuple[Integers, Integers]:
    """Each cell's block on the curve, and its rank at the start."""
    records = cell_records(mesh, mesh.twins, np.zeros_like(mesh.twins))
    cut = functools.partial(cut_graph, choose_partitioner(None))
    positions = np.argsort(records["number"])
    return positions // LANES, owners_by_graph(records, ranks, cut)[positions]


def _refined(mesh: Mesh, k: int) -> Mesh:
    """Each triangle becomes k² that follow one another."""
    small = []
    for i, j in itertools.product(range(k), repeat=2):
        small += [[(i, j), (i + 1, j), (i, j + 1)]] * (i + j < k)
        small += [[(i + 1, j), (i + 1, j + 1), (i, j + 1)]] * (i + j < k - 1)
    weights = np.array([[(k - i - j, i, j) for i, j in corners] for corners in small])
    # In integers, so that two triangles give a point on their edge the same coordinates.
    scale = 2**40 / abs(mesh.points).max()
    corners = weights @ np.rint(scale * mesh.points).astype(np.int64)[mesh.cells][:, None]
    points, cells = np.unique((corners @ [1, 1j]).ravel(), return_inverse=True)
    return Mesh(np.stack([points.real, points.imag], 1) / (k * scale), cells.reshape(-1, 3), {})
