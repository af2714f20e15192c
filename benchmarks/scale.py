"""The nozzle on two ranks, a model of it on many, and the memory that large meshes take."""

import argparse
import os
import re
import statistics
import time

import hpcipm
from benchmarks.common import COLLOCATION, NOZZLE, SCRATCH, Settings, print_table
from benchmarks.replay import Recording, Timings, forecast
from benchmarks.speed import busy_square, start
from hpcipm.solver.balance import MOVE_OVERHEAD_CELLS

_REPEATS, _EMPTY_STEPS = 3, 20_000


def _run(settings: Settings, ranks: int) -> tuple[float, str]:
    """The seconds in the time loop, which include all moves, and what the run has printed."""
    job = start("scale", settings, ranks)
    report = job.communicate()[0]
    if job.returncode:
        raise SystemExit("A run has failed.")
    return hpcipm.read_result(SCRATCH / "scale.h5").loop_seconds, " ".join(report.split())


def _fixed_cost(settings: Settings, ranks: int) -> float:
    """Of a step on 16 cells at rest."""
    rest = {"initial.density": 1.0, "initial.pressure": 1.0}
    return _run({**busy_square(4, 4, _EMPTY_STEPS), **rest, **settings}, ranks)[0] / _EMPTY_STEPS


def _move(settings: Settings) -> float:
    report = _run({"time.end": 0.05, "parallel.rebalance": 4, **settings}, 2)[1]
    (moves,), (seconds,) = (re.findall(p, report) for p in (r"(\d+) rebal", r"balancing (\S+)"))
    return float(seconds) / int(moves)


def efficiency(name: str, settings: Settings) -> None:
    pairs = [[_run(settings, ranks)[0] for ranks in (1, 2)] for _ in range(_REPEATS)]
    singly = [f"{alone / (2 * together):.0%}" for alone, together in pairs]
    alone, together = map(statistics.median, zip(*pairs, strict=True))
    single, step, move = _fixed_cost(settings, 1), _fixed_cost(settings, 2), _move(settings)
    print(
        f"{name}: {alone:.2f} s on one rank and {together:.2f} s on two, which is "
        f"{alone / (2 * together):.0%} ({', '.join(singly)}). A step's fixed cost is "
        f"{1e6 * single:.0f} µs on one rank and {1e6 * step:.0f} µs on two. "
        f"A move takes {move:.2f} s.\n"
    )
    run, rows = Recording.of(hpcipm.load_case(NOZZLE, settings)), []
    cells = len(run.blocks)
    timings = Timings(alone, step, move / (cells / 2 + MOVE_OVERHEAD_CELLS))
    for k, ranks in ((1, 2), (1, 8), (1, 32), (1, 64), (5, 64), (5, 1024)):
        ghosts, neighbours, imbalance, moves, *shares = forecast(run, timings, ranks, k)
        figures = f"{ghosts:.2f}", f"{neighbours:.0f}", f"{imbalance:.2f}", moves
        rows.append([f"{k * k * cells:,}", ranks, *figures, *(f"{s:.0%}" for s in shares)])
    counted = ["Cells", "Ranks", "Ghosts per cell", "Neighbours", "Imbalance", "Moves"]
    print_table([*counted, "Without overlap", "With overlap"], rows)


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
