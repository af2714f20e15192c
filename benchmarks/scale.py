"""Time and memory up to a million cells, and a model of the efficiency on many ranks."""

import os
import time

import numpy as np

import hpcipm
from benchmarks.common import SCRATCH, print_table
from benchmarks.roofline import nozzle_solver, take_step
from benchmarks.speed import busy_square, start
from hpcipm.arrays import Floats, Integers
from hpcipm.kernels.counters import EVALUATIONS
from hpcipm.simd import LANES
from hpcipm.solver.balance import IDLE, work_costs

#: Assumed, for InfiniBand and one rank to a core.
LATENCY, BANDWIDTH = 2e-6, 1e9
NEIGHBOURS = 12
IMBALANCES = (1.0, 1.6)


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


def record_nozzle(end: float = 4.0) -> tuple[Floats, Integers, float]:
    """Each block's seconds in each step, the cells' neighbours, and a ghost's share of a block."""
    solver = nozzle_solver({})
    counts, costs = solver.state.active.work, work_costs(solver.context)
    work, now, began = [], 0.0, time.perf_counter()
    while now < end:
        now = take_step(solver, now)
        work.append(counts @ costs + IDLE)
        counts[:] = 0
    per_operation = (time.perf_counter() - began) / np.sum(work)
    return (
        np.array(work) * per_operation,
        np.asarray(solver.domain.stencil.neighbours),
        costs[EVALUATIONS] * per_operation / LANES,
    )


def fixed_cost() -> float:
    """Python's time for a step, from a mesh with next to no cells."""
    start("scale", busy_square(4, 2, 2000), 2).communicate()
    return hpcipm.read_result(SCRATCH / "scale.h5").loop_seconds / 2000


def model() -> None:
    """Refining the mesh k times in each direction gives k² the work and k the ghosts."""
    (work, neighbours, ghost_seconds), overhead, rows = record_nozzle(), fixed_cost(), []
    cells, busy = len(neighbours), (work > 2 * work.min()).mean()
    inner = neighbours < cells
    for ranks in (64, 1024):
        owners = (np.arange(cells) * 4 * ranks // cells) % ranks
        cut = inner & (owners[np.where(inner, neighbours, 0)] != owners[:, None])
        ghosts = len(set(zip(owners[np.nonzero(cut)[0]], neighbours[cut], strict=True))) / ranks
        for k in (1, 5, 15):
            useful = k**2 * work.sum(axis=1).mean() / ranks
            messages = (NEIGHBOURS + np.log2(ranks)) * LATENCY + k * ghosts * 200 / BANDWIDTH
            totals = [
                factor * useful + k * ghosts * busy * ghost_seconds + messages + overhead
                for factor in IMBALANCES
            ]
            rows.append(
                [
                    f"{k * k * cells:,}",
                    f"{ranks:,}",
                    f"{k * ghosts:,.0f}",
                    *(f"{useful / total:.0%}" for total in totals),
                ]
            )
    print(f"A step costs {1e6 * overhead:.0f} µs on each rank before any cell is touched.\n")
    print_table(
        [
            "Cells",
            "Ranks",
            "Ghosts per rank",
            *(f"Efficiency at imbalance {f}" for f in IMBALANCES),
        ],
        rows,
    )


if __name__ == "__main__":
    growth()
    print()
    model()
