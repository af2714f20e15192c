"""The nozzle on two ranks, a model of it on many, and the memory that large meshes take."""

import argparse
import os
import re
import statistics
import subprocess
import sys

import hpcipm
from benchmarks import processes
from benchmarks.common import COLLOCATION, NOZZLE, SCRATCH, Settings, print_table
from benchmarks.replay import Recording, Timings, forecast
from benchmarks.speed import busy_square
from hpcipm.mesh.converted import write_converted
from hpcipm.mesh.grid import structured_mesh
from hpcipm.results.xdmf import mesh_arrays
from hpcipm.simulation.tuning import MOVE_OVERHEAD_CELLS

_REPEATS, _EMPTY_STEPS = 7, 20_000


def _seconds(settings: Settings, ranks: int) -> float:
    """In the time loop, which include all moves."""
    return processes.run(settings, ranks=ranks).result.loop_seconds


def _fixed_cost(settings: Settings, ranks: int) -> float:
    """Of a step on 16 cells at rest."""
    rest = {"initial.density": 1.0, "initial.pressure": 1.0}
    return _seconds({**busy_square(4, 4, _EMPTY_STEPS), **rest, **settings}, ranks) / _EMPTY_STEPS


def _move(settings: Settings) -> float:
    outcome = processes.run({"time.end": 0.05, "parallel.rebalance": 4, **settings}, ranks=2)
    return outcome.phase("balancing") / int(re.findall(r"(\d+) rebal", outcome.report)[0])


def efficiency(name: str, settings: Settings) -> None:
    pairs = [[_seconds(settings, ranks) for ranks in (1, 2)] for _ in range(_REPEATS)]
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


_WITH_PEAK = """
import resource, sys
from hpcipm.cli import main
status = main()
print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss} kB")
sys.exit(status)
"""


def memory(ranks: int = 4) -> None:
    """Two steps with a move between them, and the result. Few nodes leave the mesh in view."""
    light, rows = (
        {**COLLOCATION, "method.nodes": 4, "method.degree": 3, "parallel.rebalance": 1},
        [],
    )
    stored, case = SCRATCH / "scale.mesh.h5", SCRATCH / "scale.toml"
    for nx, ny, converted in ((20, 15, False), (20, 15, True), (2000, 1500, True)):
        settings = {**busy_square(nx, ny, 2), **light}
        if converted:
            mesh = structured_mesh([(0, 0.04 * nx), (0, 0.04 * ny)], [nx, ny])
            write_converted(mesh, mesh_arrays(mesh), stored)
            settings["mesh"] = {"file": str(stored)}
            del mesh
        case.write_text(hpcipm.load_case(NOZZLE, settings).to_toml())
        words = [*processes.launcher(ranks), sys.executable, "-c", _WITH_PEAK]
        # The replay starts MPI here, and mpirun refuses the variables which that sets.
        report = subprocess.check_output([*words, case], text=True, env=dict(os.environ))
        peaks = [1.024e-3 * int(size) for size in re.findall(r"peak (\d+) kB", report)]
        largest, average = max(peaks), statistics.fmean(peaks)
        rows.append(
            [f"{nx * ny:,}", f"{largest:.0f}", f"{average:.0f}", f"{largest / average:.2f}"]
        )
    for path in (stored, case.with_suffix(".h5")):
        path.unlink()
    # The first run has filled the compile cache.
    print_table(["Cells", "Largest rank, MB", "Average rank, MB", "Ratio"], rows[1:])


STUDIES = {
    "ipm": lambda: efficiency("IPM", {}),
    "collocation": lambda: efficiency("Collocation", COLLOCATION),
    "memory": memory,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=STUDIES)
    only = parser.parse_args().only
    for study in [only] if only else STUDIES:
        STUDIES[study]()
        print()
