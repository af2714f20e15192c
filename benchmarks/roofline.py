"""How near the kernels come to this core's arithmetic rate and memory bandwidth."""

import math
import timeit
from collections.abc import Callable
from typing import Any

import numpy as np

import hpcipm
from benchmarks.common import COLLOCATION, NOZZLE, print_table
from hpcipm.kernels.counters import EVALUATIONS, UPDATES, WORK
from hpcipm.kernels.lanes import fma
from hpcipm.parallel import Communicator
from hpcipm.simd import LANES, Kernel, Table, scratch
from hpcipm.solver.balance import work_costs
from hpcipm.solver.simulation import standalone_method

#: A flow that keeps every cell busy.
BUSY = {
    "initial.density": "1 + 0.2 * sin(3 * x + shock)",
    "initial.pressure": "1 + 0.2 * cos(3 * y + x + shock)",
}
_CHAINS = 12


@Kernel
def _chain(packs: Table, count: int) -> None:
    values, addend = packs[0], packs[1, 0]
    for _ in range(count):
        values = fma(values, 0.999, addend)
    packs[0] = values


def fastest(task: Callable[[], Any], setup: Callable[[], Any] = lambda: None) -> float:
    return min(timeit.repeat(task, setup, number=1, repeat=7))


def peaks() -> tuple[float, float]:
    """Fused multiply-adds and bytes, each per second."""
    kernel, packs, count = _chain.specialized(), scratch(2, (_CHAINS,)), 2_000_000
    packs[:] = np.random.default_rng(0).random(packs.shape)
    source, target = np.ones((2, 1 << 25))
    rate = count * _CHAINS * LANES / fastest(lambda: kernel(packs, count))
    return rate, 2 * source.nbytes / fastest(lambda: np.copyto(target, source))


def kernels(settings: dict[str, Any]) -> dict[str, tuple[float, float, float]]:
    """Per cell: seconds, and the operations and bytes that the algorithm needs."""
    method: Any = standalone_method(Communicator(), hpcipm.load_case(NOZZLE, BUSY | settings))
    for _ in range(8):
        method.close(0.0)
        method.advance(0.0, 0.75 / method.fastest_rate())
    cells, blocks, costs = method.domain.count, method.domain.blocks, work_costs(method.context)
    primitives, found = method.primitives[0].nbytes, {}
    if settings == COLLOCATION:
        seconds = fastest(lambda: method._update(blocks, True, True))
        return {"collocation update": (seconds / cells, costs[UPDATES], 2 * primitives)}

    moments, altered = 8 * math.prod(method.moments.shape[1:-1]), [*method.ansatz, method._misses]
    kept = [array.copy() for array in altered]

    def rewind() -> None:
        method.work[:] = 0
        for array, old in zip(altered, kept, strict=True):
            array[:] = old

    seconds = fastest(lambda: method._fit(range(blocks)), rewind)
    found["dual solve"] = (
        seconds / cells,
        method.work.mean(axis=0) @ costs,
        primitives + 7 * moments,
    )
    seconds = fastest(lambda: method._expand(method.ansatz, method.moving, range(blocks)))
    found["ansatz alone"] = seconds / cells, costs[EVALUATIONS], primitives + 2 * moments
    seconds = fastest(lambda: method._update(blocks, True, True))
    found["flux, update and filter"] = seconds / cells, costs[UPDATES], primitives + 4 * moments
    return found


def nozzle_work() -> None:
    """IPM and collocation take turns, 20 steps each, so that both meet the same noise."""
    cases = (hpcipm.load_case(NOZZLE, settings) for settings in ({}, COLLOCATION))
    methods, times = [standalone_method(Communicator(), case) for case in cases], [0.0, 0.0]
    for method in methods:
        method.compile()
    while min(times) < 4:
        for k, method in enumerate(methods):
            for _ in range(20 * (times[k] < 4)):
                method.close(times[k])
                step = 0.75 / method.fastest_rate()
                method.advance(times[k], step)
                times[k] += step
    rows = []
    for name, method in zip(("IPM", "Collocation"), methods, strict=True):
        work, seconds = method.work.sum(axis=0), method.clock.seconds
        costs = (1e9 * seconds[phase] / (LANES * work[UPDATES]) for phase in ("flux", "closure"))
        counts = (f"{count / work[UPDATES]:.2f}" for count in work[EVALUATIONS:])
        rows.append([name, f"{LANES * work[UPDATES] / 1e6:.1f}", *map(round, costs), *counts])
    heading = ["Method", "Million updates", "Update, ns", "Closure, ns"]
    print_table([*heading, *map(str.capitalize, WORK[EVALUATIONS:])], rows)


def report() -> None:
    rate, bandwidth = peaks()
    print(f"Peak: {rate / 1e9:.1f} G multiply-adds and {bandwidth / 1e9:.1f} GB a second\n")
    rows = [
        [
            name,
            f"{1e9 * seconds:.0f}",
            f"{operations / seconds / rate:.0%}",
            f"{size / seconds / bandwidth:.0%}",
        ]
        for name, (seconds, operations, size) in (kernels({}) | kernels(COLLOCATION)).items()
    ]
    print_table(["Kernel", "ns per busy cell", "Share of arithmetic", "Share of bandwidth"], rows)
    print()
    nozzle_work()


if __name__ == "__main__":
    report()
