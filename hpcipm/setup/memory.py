"""What a run will take, what there is, and a refusal before the two collide."""

import contextlib
import os
import resource
import socket
from collections import Counter
from pathlib import Path

import numpy as np

from hpcipm.case import Case
from hpcipm.errors import InputError
from hpcipm.outputs.numbers import Numbers
from hpcipm.parallel import Communicator
from hpcipm.problem.values import needs_corners
from hpcipm.scheme.cells.sizes import Sizes
from hpcipm.scheme.implicit.memory import solver_bytes_per_cell
from hpcipm.scheme.steppers import stepper_for
from hpcipm.setup import tuning
from hpcipm.setup.batches import first_batch

MAX_CELLS = 200_000_000  # cells and faces are numbered with 32 bits


def bytes_per_cell(case: Case, dimension: int) -> int:
    """At the peak, be that in a step or while a result is written."""
    sizes, output = Sizes.of(case, dimension, stepper_for(case).needs()), case.output
    groups = (
        4 + 2 * case.is_sampled + len(output.quantiles) + 2 * len(case.joint.groups) * output.sobol
    )
    written = 3 * case.rule_size().elements * sizes.modes * sizes.system.states + 9 * groups
    if not case.traits.modal:  # the nodal values are copied, and then sent to their writer
        written += 2 * sizes.tiling.nodes * sizes.components
    gathered = len(Numbers(case, sizes.system).cell_aggregates)  # two values each, and their copy
    written += gathered * 4 * sizes.tiling.elements * sizes.tiling.nodes
    scheme = sizes.bytes_per_cell() + solver_bytes_per_cell(sizes)
    return (
        scheme
        + _deformation_bytes(case, sizes)
        + 8 * written
        + tuning.GEOMETRY_BYTES[dimension][sizes.order - 1]
    )


def _deformation_bytes(case: Case, sizes: Sizes) -> int:
    """For the cells with the most faces. A node has its share of the points, too."""
    dimension = sizes.system.dimension
    by_face = 2 * dimension * (dimension + 1) * (1 + sizes.viscous)
    numbers = by_face + 2 * dimension + 1 + dimension**2 * case.needs_gradients
    return 8 * numbers * sizes.tiling.elements * sizes.tiling.padded_nodes * sizes.deformed


def available_bytes() -> float:
    """On this machine, within any limit that SLURM, a container or ulimit has set."""
    limits = [float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))]
    with contextlib.suppress(OSError, ValueError, IndexError):
        limits.append(
            1024 * float(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":")[-1].lstrip("/"))
            for folder in (group, *group.parents):
                for file in (folder / "memory.max", "memory" / folder / "memory.limit_in_bytes"):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(float(("/sys/fs/cgroup" / file).read_text()))
    return min(limits)


class MemoryGuard:
    def __init__(self, communicator: Communicator, case: Case) -> None:
        address_space = resource.getrlimit(resource.RLIMIT_AS)[0]
        own = np.inf if address_space == resource.RLIM_INFINITY else address_space
        machines = communicator.allgather((socket.gethostname(), available_bytes()))
        ranks_on = Counter(host for host, _ in machines)
        self._case, self._reader = case, min(own, machines[0][1])
        self._total = communicator.size * min(
            own, *(free / ranks_on[host] for host, free in machines)
        )

    def __call__(self, cells: int, dimension: int, on_one_rank: bool = True) -> None:
        if cells > MAX_CELLS:
            raise InputError(
                f"The mesh has {cells:,} cells, and the limit is {MAX_CELLS:,}. Use fewer."
            )
        corners = tuning.CORNER_BYTES[dimension] * (
            bool(self._case.deformation) or needs_corners(self._case, dimension)
        )
        for need, free, what, remedy in (
            (
                cells * bytes_per_cell(first_batch(self._case, cells), dimension),
                self._total,
                "Solving",
                "cells, modes or nodes, or more machines",
            ),
            (
                cells * (tuning.READER_BYTES[dimension] + corners) * on_one_rank,
                self._reader,
                "Partitioning",
                "cells, or several ranks and a mesh from `hpcipm convert`",
            ),
        ):
            if need > free:
                raise InputError(
                    f"{what} {cells:,} cells needs about {need / 1e9:,.1f} GB of memory, "
                    f"and {free / 1e9:,.1f} GB are available. Use fewer {remedy}."
                )
