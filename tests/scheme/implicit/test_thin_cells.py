"""Steady flow over walls whose cells are as thin as a viscous solver's."""

import numpy as np
import pytest
from scipy.optimize import brentq
from support.cases import BOX, assert_same_bits, solve, write_case
from support.commands import launch
from support.steady import COLLOCATION, SHARP, channel, graded, mapped, stream

import hpcipm
from hpcipm.mesh.gradients import gradient_weights
from hpcipm.parallel import current_communicator
from hpcipm.setup.partition import lay_out

BUMP = stream(0.5, 0.05) | {
    "boundary": {"left": "farfield", "right": "farfield", "default": "wall"},
    "output.numbers.fastest": "largest(mach)",
}


@pytest.mark.parametrize("flux", ["hll", "hllc"])
def test_a_bump_converges_as_fast_and_to_the_same_flow_at_any_aspect_ratio(flux):
    results = []
    for first in (2e-3, 1e-4, 1e-5):  # the cells are 0.1 long
        channel(40, 0.1, first)
        results.append(solve(BOX, BUMP | COLLOCATION | {"scheme": {"order": 2, "flux": flux}}))
        assert (results[-1].status, results[-1].reason) == ("finished", "")
        assert results[-1].step < 150
        results[-1] = results[-1]["numbers/fastest/nodes"]
    np.testing.assert_allclose(results[1:], [results[0]] * 2, rtol=0.01)


def test_a_ramp_at_mach_20_has_the_pressure_behind_an_oblique_shock():
    angle = np.radians(15)

    def ramp(x, y):
        x, y = 1.5 * x - 0.25, graded(y, 24, 1e-3)
        return x, y + (1 - y) * np.tan(angle) * np.maximum(x, 0)

    def pressure(mach):
        def deflection(shock):
            across = (mach * np.sin(shock)) ** 2
            return 2 / np.tan(shock) * (across - 1) / (mach**2 * (1.4 + np.cos(2 * shock)) + 2)

        shock = brentq(lambda shock: deflection(shock) - np.tan(angle), angle, 1)
        return 1 + 7 / 6 * ((mach * np.sin(shock)) ** 2 - 1)

    mapped(24, ramp)
    sides = {"bottom": "wall", "left": "dirichlet", "default": "extrapolate"}
    settings = stream(20, 0.05) | COLLOCATION | SHARP | {"boundary": sides}
    result = solve(BOX, settings | {"output.probes.wall": [1.1, 1.1 * np.tan(angle) + 2e-3]})
    assert (result.status, result.reason) == ("finished", "")
    assert result.step < 200
    exact = [*map(pressure, 20 * (1 + 0.05 * result["quadrature/nodes/xi"]))]
    np.testing.assert_allclose(result["probes/wall/pressure/nodes"], exact, rtol=0.03)


@pytest.mark.parametrize("first", [1e-3, 1e-5])
def test_no_gradient_magnifies_a_difference_across_a_thin_cell(first):
    channel(40, 0.1, first)
    cells = lay_out(current_communicator(), hpcipm.load_case(BOX, BUMP | SHARP)).partition.cells
    to_faces = cells["offsets"] @ gradient_weights(cells).swapaxes(1, 2)
    assert abs(to_faces).sum(axis=2).max() < 1.5  # a square has 0.5


@pytest.mark.mpirun
def test_lines_that_cross_the_ranks_give_the_same_bits():
    channel(48, 0.1, 1e-5)
    settings = BUMP | COLLOCATION | SHARP | {"time.max_steps": 20}
    whole = solve(BOX, settings, output="whole.h5")
    case = write_case(BOX, settings)
    assert launch(2, case, "--set", "time.max_steps=12").status == 75
    assert launch(3, case, "--resume", "--set", "parallel.rebalance=3").status == 75
    assert_same_bits(hpcipm.read_result("case.checkpoint.h5"), whole)
