"""What a user would otherwise do: PyClaw, looped over Gauss nodes. Needs `pip install clawpack`."""

import contextlib
import logging
import time
from typing import Any

import numpy as np

import hpcipm
from benchmarks.common import SCRATCH


def density_statistics(case: hpcipm.Case) -> tuple[float, Any, Any]:
    """The seconds in PyClaw's loop, and the density's mean and variance on the case's nodes."""
    with contextlib.chdir(SCRATCH):  # it opens a log file on import
        from clawpack import pyclaw, riemann
    logging.disable(logging.INFO)

    space, seconds, densities = case.random_space(), 0.0, []
    for point in space.points[0]:
        solver = pyclaw.ClawSolver1D(riemann.euler_with_efix_1D)  # second order, in Fortran
        solver.limiters, solver.max_steps = pyclaw.limiters.tvd.MC, 10**6
        solver.bc_lower[0] = solver.bc_upper[0] = pyclaw.BC.extrap
        domain = pyclaw.Domain([pyclaw.Dimension(*case.mesh.interval, case.mesh.cells, name="x")])
        state = pyclaw.State(domain, 3)
        state.problem_data.update(gamma=1.4, gamma1=0.4)
        variables = {"x": state.grid.x.centers, **dict(zip(case.random, point, strict=True))}
        state.q[0], state.q[1] = case.initial["density"][0](variables), 0.0
        state.q[2] = case.initial["pressure"][0](variables) / 0.4
        solution = pyclaw.Solution(state, domain)
        solver.setup(solution)
        solver.dt = 0.3 / case.mesh.cells
        began = time.perf_counter()
        solver.evolve_to_time(solution, case.time.end)
        seconds += time.perf_counter() - began
        densities.append(solution.state.q[0].copy())
    mean = space.weights[0] @ np.array(densities)
    return seconds, mean, space.weights[0] @ (np.array(densities) - mean) ** 2
