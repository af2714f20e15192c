"""Single precision, against double."""

import numpy as np
import pytest
from support.cases import BOX, ERFC, TUBE, assert_same_bits, solve, write_case
from support.commands import command, launch

import hpcipm
from benchmarks.problems.squares import square, write_su2

SINGLE = {"method.precision": "single"}
COLLOCATION = {"method.name": "collocation"}
VISCOUS = {"equations": {"name": "navier-stokes", "viscosity": 1e-3}, "source.energy": "x"}
WATER = {
    "equations": {"name": "shallow-water"},
    "initial": {"depth": "where(left, 2, 1)", "velocity": 0},
    "time.end": 0.05,
}


@pytest.mark.parametrize(
    "settings",
    [
        ERFC,
        {"method.name": "galerkin", "scheme": {"order": 2, "stepper": "heun"}},
        {"deformation.everywhere": "0.1 * xi * x", "scheme.order": 2},
        COLLOCATION | VISCOUS | {"scheme": {"order": 2, "flux": "hllc"}},
        {"method": {"rule": "sobol", "samples": 128}, "equations.gamma": "1.4 + 0.1 * xi"},
        COLLOCATION | WATER | {"scheme.order": 2},
    ],
    ids=["ipm", "galerkin", "deformed", "viscous", "samples", "water"],
)
def test_it_has_the_statistics_of_double_precision_and_resumes_to_the_bit(settings):
    settings = settings | {"output.quantiles": [0.9]}
    double, single = solve(TUBE, settings, output="double.h5"), solve(TUBE, settings | SINGLE)
    for group, share in (("mean", 1e-4), ("variance", 3e-3), ("quantile/0.9", 1e-3)):
        for name, exact in double[group].items():
            assert abs(single[group][name] - exact).sum() <= share * abs(exact).sum(), (group, name)
    assert not np.array_equal(single.moments, double.moments)
    assert single.moments.dtype == single["ansatz"].dtype == float
    assert not any("rounding" in note for note in single.notes)
    solve(TUBE, settings | SINGLE | {"time.max_steps": 5}, output="parts.h5")
    assert_same_bits(single, solve(TUBE, settings | SINGLE, output="parts.h5", resume=True))


@pytest.mark.parametrize("size", [1e-9, 1e-5])
def test_a_spread_near_the_rounding_draws_a_note(size):
    weak = {
        "constants.left": "x < 0.5",
        "initial.density": f"where(left, 1 + {size} * xi, 0.125)",
        "output.numbers.mass": "integral(density)",
    }
    notes = [note for note in solve(TUBE, COLLOCATION | SINGLE | weak).notes if "rounding" in note]
    assert [("density" in note, "mass" in note) for note in notes] == [(True, False), (False, True)]
    assert not any("rounding" in note for note in solve(TUBE, COLLOCATION | weak).notes)


@pytest.mark.parametrize(
    "settings", [{"time": {"steady": 1e-3}}, {"scheme.stepper": "bdf2", "time.step": 0.01}]
)
def test_an_iteration_is_refused(settings):
    with pytest.raises(hpcipm.InputError, match="Remove that key"):
        hpcipm.load_case(TUBE, SINGLE | settings)


@pytest.mark.mpirun
def test_ranks_give_the_same_bits():
    write_su2(square(12, "mixed"))
    case = write_case(BOX, SINGLE | {"scheme.order": 2, "parallel.rebalance": 5})
    assert command(case, "--output", "one.h5").status == launch(3, case).status == 0
    assert_same_bits(*map(hpcipm.read_result, ("one.h5", "case.h5")))
