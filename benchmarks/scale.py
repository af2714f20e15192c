"""The nozzle on two ranks, a model of it on many, and time and memory up to a million cells."""

import argparse
import math
import os
import re
import time
from typing import NamedTuple, Self

import numpy as np

import hpcipm
from benchmarks.common import COLLOCATION, NOZZLE, SCRATCH, Settings, print_table
from benchmarks.speed import busy_square, start
from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.kernels.counters import EVALUATIONS, UPDATES
from hpcipm.parallel import Communicator
from hpcipm.simd import LANES
from hpcipm.solver.balance import IDLE, MOVE_OVERHEAD_CELLS, work_costs
from hpcipm.solver.setup.tiles import deal, tiles_per_rank
from hpcipm.solver.simulation import standalone_solver

#: Assumed: seconds for a message, and bytes a second for each rank. Both include the packing.
LATENCY, BANDWIDTH = 3e-6, 1e9
_STEPS_PER_RECORD = 4


def growth() -> None:
    rows, floor = [], 0.0
    for nx, ny, ranks in ((10, 10, 1), (400, 250, 1), (1000, 1000, 1), (1000, 1000, 2)):
        settings = busy_square(nx, ny, 3) | {"method.degree": 10, "method.nodes": 30}
        if nx == 10:
            start("scale", settings).communicate()  # fills the cache
        began, job = time.perf_counter(), start("scale", settings, ranks)
        next(line for line in job.stdout or () if "%  step" in line)
        set_up, peak = time.perf_counter() - began, 1024 * os.wait4(job.pid, 0)[2].ru_maxrss
        cost = 1e6 * ranks * hpcipm.read_result(SCRATCH / "scale.h5").loop_seconds / (3 * nx * ny)
        floor = floor or peak
        memory = f"{(peak - floor) / (nx * ny) / 1e3:.2f}" if ranks == 1 else ""
        rows.append([f"{nx * ny:,}", ranks, f"{set_up:.1f}", f"{cost:.2f}", memory])
    (SCRATCH / "scale.h5").unlink()
    print(f"A process with 100 cells takes {floor / 1e6:.0f} MB.\n")
    print_table(
        ["Cells", "Ranks", "To the first step, s", "µs per cell and step", "Peak kB per cell"],
        rows[1:],
    )


class Recording(NamedTuple):
    """The nozzle on one rank, in every few steps."""

    seconds: Floats  # steps x blocks: the run's time, shared out by counted work
    active: Mask  # steps x blocks
    centroids: Floats  # cells x 2
    neighbours: Integers  # cells x faces. At a boundary it is the cell itself
    ghost_seconds: float  # to send one ghost and close it
    steps: int

    @classmethod
    def of(cls, settings: Settings) -> Self:
        case = hpcipm.load_case(NOZZLE, settings)
        solver = standalone_solver(Communicator(), case)
        solver.compile()
        counts, now, spent = [], 0.0, 0.0
        while now < (case.time.end or 0.0):
            solver.state.active.work.fill(0)
            spent -= time.perf_counter()
            solver.operator.prepare(now)
            step = case.time.cfl / solver.operator.fastest_rate()
            solver.stepper.step(now, step)
            spent += time.perf_counter()
            now += step
            counts.append(solver.state.active.work.astype(np.int16))
        kept, context = np.array(counts[1::_STEPS_PER_RECORD]), solver.context
        costs = work_costs(context)
        work = kept @ costs + IDLE
        unit = spent / len(counts) / work.sum(axis=1).mean()
        if case.traits.modal:
            numbers = len(context.space.modes) * context.system.states
            closing = unit * costs[EVALUATIONS] / LANES
        else:
            numbers, closing = solver.state.current[0].size, 0.0
        around = np.asarray(solver.domain.stencil.neighbours, np.int64)
        return cls(
            unit * work,
            kept[..., UPDATES] > 0,
            solver.domain.cells["centroid"],
            np.where(around < len(around), around, np.arange(len(around))[:, None]),
            closing + 8 * (numbers + 2) / BANDWIDTH,
            len(counts),
        )


class Overheads(NamedTuple):
    """Measured on two ranks, in seconds."""

    step: float  # on a mesh with next to no cells
    move: float  # for each of a rank's cells, and `MOVE_OVERHEAD_CELLS` more

    @classmethod
    def of(cls, settings: Settings, cells: int) -> Self:
        rest = {"initial.density": 1.0, "initial.pressure": 1.0}
        step = _loop_seconds({**busy_square(4, 4, 10_000), **rest, **settings}, 2) / 10_000
        moving = {"time.end": 0.05, "parallel.rebalance": 4, **settings}
        report = start("scale", moving, 2).communicate()[0]
        (moves,), (seconds,) = (re.findall(p, report) for p in (r"(\d+) rebal", r"balancing (\S+)"))
        return cls(step, float(seconds) / int(moves) / (cells / 2 + MOVE_OVERHEAD_CELLS))

    def dealing(self, cells: int, ranks: int) -> float:
        """The one move of a run, before its first step."""
        return self.move * (cells / ranks + MOVE_OVERHEAD_CELLS)


class Forecast(NamedTuple):
    ghosts: float  # for each own cell
    neighbours: float
    imbalance: float
    efficiency: float


def forecast(run: Recording, overheads: Overheads, ranks: int, refinement: int = 1) -> Forecast:
    """Replay the run on the tiles that hpcipm deals. Each step lasts as long as its slowest rank.

    Refining the mesh k times in each direction gives k² the work, k the ghosts and k the steps.
    """
    count, k = len(run.centroids), refinement
    blocks, tiles = np.arange(count) // LANES, ranks * tiles_per_rank(k * k * count, ranks, 2)
    points = run.centroids if k > 1 else run.centroids[blocks * LANES + LANES // 2]
    owners = deal(points, np.ones(count), tiles, ranks)
    if k == 1:
        owners = owners[blocks * LANES]  # blocks stay whole
    cells, faces = np.nonzero(owners[run.neighbours] != owners[:, None])
    ghosts, holders = np.unique([run.neighbours[cells, faces], owners[cells]], axis=1)
    own, held = np.zeros((2, blocks[-1] + 1, ranks))
    np.add.at(own, (blocks, owners), k * k / LANES)
    np.add.at(held, (blocks[ghosts], holders), k)
    neighbours = np.bincount(np.unique([owners[ghosts], holders], axis=1)[1])

    work = run.seconds @ own
    busy = work + run.ghost_seconds * (run.active @ held) + LATENCY * neighbours
    step = busy.max(axis=1).mean() + LATENCY * math.log2(ranks) + overheads.step
    step += overheads.dealing(k * k * count, ranks) / (k * run.steps)
    imbalance = work.max(axis=1).mean() / work.mean()
    return Forecast(held.sum() / own.sum(), neighbours.mean(), imbalance, work.mean() / step)


def _loop_seconds(settings: Settings, ranks: int) -> float:
    job = start("scale", settings, ranks)
    job.communicate()
    if job.returncode:
        raise SystemExit("A run has failed.")
    return hpcipm.read_result(SCRATCH / "scale.h5").loop_seconds


def efficiency(name: str, settings: Settings) -> None:
    run = Recording.of(settings)
    cells, alone = len(run.centroids), run.steps * run.seconds.sum(axis=1).mean()
    overheads = Overheads.of(settings, cells)
    move = overheads.dealing(cells, 2)
    together = _loop_seconds(settings, 2) + move
    print(
        f"{name}: {alone:.1f} s on one rank and {together:.1f} s on two, which is "
        f"{alone / (2 * together):.0%}. The move takes {move:.2f} s of that. "
        f"A step's fixed cost is {1e6 * overheads.step:.0f} µs.\n"
    )
    rows = []
    for k, ranks in ((1, 2), (1, 8), (1, 64), (5, 64), (15, 64)):
        ghosts, neighbours, imbalance, share = forecast(run, overheads, ranks, k)
        figures = f"{ghosts:.2f}", f"{neighbours:.0f}", f"{imbalance:.2f}", f"{share:.0%}"
        rows.append([f"{k * k * cells:,}", ranks, *figures])
    print_table(["Cells", "Ranks", "Ghosts per cell", "Neighbours", "Imbalance", "Model"], rows)


STUDIES = {
    "ipm": lambda: efficiency("IPM", {}),
    "collocation": lambda: efficiency("Collocation", COLLOCATION),
    "growth": growth,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=STUDIES)
    only = parser.parse_args().only
    for study in [only] if only else STUDIES:
        STUDIES[study]()
        print()
