"""How near the kernels come to this core's arithmetic rate and memory bandwidth."""

import timeit
from collections.abc import Callable
from pathlib import Path

import numpy as np

import hpcipm
from benchmarks.common import COLLOCATION, EXAMPLES, NOZZLE, Settings, print_table
from hpcipm.parallel import Communicator
from hpcipm.scheme.cells.counters import EVALUATIONS, UPDATES, WORK
from hpcipm.scheme.implicit.tuning import CYCLE, PAIRINGS
from hpcipm.scheme.solver import Solver
from hpcipm.simd import LANES, Kernel, Table, scratch
from hpcipm.simd.lanes import fma
from hpcipm.simulation.balance import work_costs
from hpcipm.simulation.simulate import standalone_solver

#: A flow that keeps every cell busy.
BUSY = {
    "initial.density": "1 + 0.2 * sin(3 * x + shock)",
    "initial.pressure": "1 + 0.2 * cos(3 * y + x + shock)",
}
METHODS: dict[str, Settings] = {"IPM": {}, "Collocation": COLLOCATION}
BOX: Settings = {
    "mesh": {"box": [[0, 1.4]] * 3, "cells": [36] * 3},
    "initial.velocity": [0, 0, 0],
    "boundary": {"default": "wall"},
}
_CHAINS = (4, 6, 12)  # too few wait for each other, and too many do not fit the registers


@Kernel
def _chain(packs: Table, count: int) -> None:
    values, addend = packs[0], packs[1, 0]
    for _ in range(count):
        values = fma(values, 0.999, addend)
    packs[0] = values


def fastest(task: Callable[[], object]) -> float:
    return min(timeit.repeat(task, number=1, repeat=7))


def arithmetic_rate(chains: int, count: int = 2_000_000) -> float:
    kernel, packs = _chain.specialized(), scratch(2, (chains,))
    packs[:] = np.random.default_rng(0).random(packs.shape)
    return count * chains * LANES / fastest(lambda: kernel(packs, count))


def peaks() -> tuple[float, float]:
    """Fused multiply-adds and bytes, each per second."""
    source, target = np.ones((2, 1 << 25))
    rate = max(map(arithmetic_rate, _CHAINS))
    return rate, 2 * source.nbytes / fastest(lambda: np.copyto(target, source))


def compiled_solver(settings: Settings, case: Path = NOZZLE) -> Solver:
    solver = standalone_solver(Communicator(), hpcipm.load_case(case, settings))
    for compile_kernels in solver.compilations:
        compile_kernels()
    return solver


def take_step(solver: Solver, time: float) -> float:
    """Gives the time after it."""
    solver.operator.prepare(time)
    duration = solver.context.case.time.cfl / solver.operator.fastest_rate()
    solver.stepper.step(time, duration)
    return time + duration


def update_kernel(settings: Settings) -> tuple[float, float, float]:
    """Per busy cell: seconds, and the operations and bytes that the algorithm needs."""
    solver, time, steps = compiled_solver({**BUSY, **settings}), 0.0, []
    clock, work = solver.context.clock, solver.state.active.work
    for _ in range(15):  # the first eight only give the predictor its history
        work[:], before = 0, clock.seconds["update"]
        time = take_step(solver, time)
        steps.append((clock.seconds["update"] - before, work.mean(axis=0)))
    seconds, counts = min(steps[8:], key=lambda step: step[0])
    size = 2 * solver.state.current[0].nbytes
    if solver.context.case.traits.modal:
        # Moments, duals, their moments and the history are read and written. The result is written.
        size += 9 * 8 * len(solver.context.space.modes) * solver.context.system.states
    return seconds / solver.domain.count, counts @ work_costs(solver.context), size


def multigrid_cycle(example: str) -> tuple[float, float, float]:
    """The same for one cycle, where single precision counts half. A first step takes only one."""
    solver = compiled_solver({}, EXAMPLES / f"{example}.toml")
    context, times = solver.context, []
    for _ in range(7):
        before = context.clock.seconds["sweeps"]
        solver.stepper.follow([], {})
        take_step(solver, 0.0)
        times.append(context.clock.seconds["sweeps"] - before)
    nodes, states = context.space.weights.size, context.system.states
    # A level's first sweep starts from zero, and with the defect makes a whole one.
    finest, coarse = (1 + visits * sweeps for visits, sweeps in CYCLE)
    sweeps = finest + coarse / (2 ** PAIRINGS[context.system.dimension] - CYCLE[1][0])
    blocks = context.problem.faces * states**2
    size = 2 * blocks + 4 * (states**2 + 3 * states)
    work = (blocks + states**2) / 2
    return min(times) / solver.domain.count, sweeps * nodes * work, sweeps * nodes * size


def nozzle_work(end: float = 4.0) -> None:
    """The methods take turns, 20 steps each, so that all meet the same noise."""
    solvers = {name: compiled_solver(settings) for name, settings in METHODS.items()}
    times = dict.fromkeys(solvers, 0.0)
    for solver in solvers.values():
        solver.context.clock.seconds.clear()
    while min(times.values()) < end:
        for name, solver in solvers.items():
            for _ in range(20 * (times[name] < end)):
                times[name] = take_step(solver, times[name])
    rows = []
    for name, solver in solvers.items():
        work = solver.state.active.work.sum(axis=0)
        updates, seconds = LANES * work[UPDATES], solver.context.clock.seconds["update"]
        counts = (f"{count / work[UPDATES]:.2f}" for count in work[EVALUATIONS:])
        rows.append([name, f"{updates / 1e6:.1f}", round(1e9 * seconds / updates), *counts])
    heading = ["Method", "Million updates", "Update, ns"]
    print_table([*heading, *map(str.capitalize, WORK[EVALUATIONS:])], rows)


def report() -> None:
    rate, bandwidth = peaks()
    print(f"Peak: {rate / 1e9:.1f} G multiply-adds and {bandwidth / 1e9:.1f} GB a second\n")
    kernels = {
        f"{name}: update on {cells}": update_kernel(method | mesh)
        for cells, mesh in (("triangles", {}), ("hexahedra", BOX))
        for name, method in METHODS.items()
    } | {f"Multigrid cycle on the {name}": multigrid_cycle(name) for name in ("airfoil", "wing")}
    rows = [
        [name, f"{1e9 * time:.0f}", f"{work / time / rate:.0%}", f"{size / time / bandwidth:.0%}"]
        for name, (time, work, size) in kernels.items()
    ]
    print_table(["Kernel", "ns per busy cell", "Share of arithmetic", "Share of bandwidth"], rows)
    print()
    nozzle_work()


if __name__ == "__main__":
    report()
