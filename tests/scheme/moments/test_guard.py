"""The guarded closure gives the right variance, quantiles and steps where an ansatz cannot."""

import math

import numpy as np
import pytest
from scipy import stats
from support.cases import ERFC, TUBE, UNGUARDED, assert_same_bits, closure_counts, solve

from hpcipm.uncertainty import DISTRIBUTIONS

COLLOCATION = {"method.name": "collocation"}
GALERKIN, SECOND_ORDER = {"method.name": "galerkin"}, {"scheme.order": 2}
WATER = {"equations": {"name": "shallow-water"}}
NORMAL = {"random.xi": {"distribution": "normal", "mean": 0, "std": 0.35}}
MODAL = {
    "ipm": {},
    "ipm, order 2": SECOND_ORDER,
    "galerkin": GALERKIN,
    "galerkin, order 2": GALERKIN | SECOND_ORDER,
}
OPTIONS = MODAL | {
    "regularized": {"method.regularization": 1e-7},
    "filtered": ERFC,
    "fokker-planck": {"filter": {"name": "fokker-planck", "strength": 1e-5}},
    "elements": SECOND_ORDER | {"scheme.flux": "hllc", "random.xi.elements": 2},
}


def beside_collocation(settings):
    return solve(TUBE, settings), solve(TUBE, settings | COLLOCATION, output="nodes.h5")


def assert_keeps_up(result, reference):
    assert (result.status, result.pulls) == ("finished", 0)
    assert result.step <= 1.3 * reference.step
    for name, variance in reference.variance.items():
        assert abs(result.variance[name] - variance).sum() < 0.15 * variance.sum(), name


MEASURED = np.random.default_rng(0).gamma(9, 5e3, 200)
#: A pressure's distribution, and its standard deviation.
PRESSURES = {
    "uniform": ({"low": 2e4, "high": 9e4}, 7e4 / 12**0.5),
    "normal": ({"mean": 8e4, "std": 1e4}, 1e4),
    "lognormal": ({"mean": 8e4, "std": 3e4}, 3e4),
    "beta": ({"a": 2, "b": 9, "low": 1e3, "high": 3e5}, 299e3 * (18 / (121 * 12)) ** 0.5),
    "arcsine": ({"low": 2e4, "high": 9e4}, 7e4 / 8**0.5),
    "triangular": ({"low": 1e4, "mode": 1e4, "high": 9e4}, 8e4 / 18**0.5),
    "gamma": ({"shape": 16, "scale": 5e3}, 2e4),
    "weibull": ({"shape": 2, "scale": 6e4}, 6e4 * (1 - math.pi / 4) ** 0.5),
    "gumbel": ({"mode": 8e4, "scale": 1e4}, 1e4 * math.pi / 6**0.5),
    "scipy": ({"family": "maxwell", "arguments": {"scale": 5e4}}, 5e4 * (3 - 8 / math.pi) ** 0.5),
    "samples": ({"values": MEASURED.tolist()}, MEASURED.std()),
}
AT_REST = {
    "mesh.cells": 5,
    "initial": {"density": 0.9, "velocity": 0, "pressure": "xi"},
    "boundary.default": "wall",
    "time.end": 4e-3,
}


@pytest.mark.parametrize("options", ["ipm", "ipm, order 2", "galerkin", "regularized"])
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
@pytest.mark.study
def test_gas_at_rest_keeps_the_spread_of_its_input(distribution, options):
    parameters, deviation = PRESSURES[distribution]
    random = {"random.xi": {"distribution": distribution, **parameters}}
    result = solve(TUBE, AT_REST | random | OPTIONS[options])
    assert result.step > 3
    np.testing.assert_allclose(result.variance["pressure"] ** 0.5, deviation, rtol=0.01)
    assert result.variance["density"].max() ** 0.5 < 0.01 * 0.9


@pytest.mark.parametrize("options", MODAL)
def test_the_tail_of_a_normal_input_is_resolved(options):
    law, levels = stats.norm(50, 4), [0.9999, 0.999999]
    settings = {"random.xi": {"distribution": "normal", "mean": 50, "std": 4}, "time.end": 0.1}
    settings["output"] = {"quantiles": levels, "exceed": {"burst": "pressure > 64"}}
    result = solve(TUBE, AT_REST | settings | MODAL[options])
    for level in levels:
        np.testing.assert_allclose(result[f"quantile/{level}/pressure"], law.ppf(level), rtol=2e-3)
    np.testing.assert_allclose(result["probability/burst"], law.sf(64), rtol=0.05)


#: A shock of Mach number M runs into gas whose speed of sound is 1, from x = 0.1.
STRONG_SHOCK = {
    "mesh.cells": 320,
    "constants": {
        "M": "8 + 0.5 * xi",
        "compression": "6 * M^2 / (M^2 + 5)",
        "left": "x < 0.1",
    },
    "initial": {
        "density": "1.4 * where(left, compression, 1)",
        "velocity": "where(left, M * (1 - 1 / compression), 0)",
        "pressure": "where(left, (7 * M^2 - 1) / 6, 1)",
    },
    "time.end": 0.1,
    "output": {"quantiles": [0.95], "exceed": {"impossible": "density > 8.4"}},
}


@pytest.mark.parametrize("options", OPTIONS)
def test_a_strong_shock_invents_no_density(options):
    """No shock compresses this gas more than sixfold. Half the shocks have passed x = 0.9."""
    result = solve(TUBE, STRONG_SHOCK | OPTIONS[options])
    jump = 1.4 * (6 * 64 / 69 - 1)
    assert result.variance["density"].max() == pytest.approx(jump**2 / 4, rel=0.15)
    assert result["quantile/0.95/density"].max() < 8.4
    assert result["probability/impossible"].max() < 0.01


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.study
def test_a_diaphragm_with_a_normal_place_ends_in_good_time(options):
    settings = NORMAL | {"mesh.cells": 150} | OPTIONS[options]
    assert_keeps_up(*beside_collocation(settings))


@pytest.mark.study
def test_a_diaphragm_with_two_inputs_ends_in_good_time():
    second = {
        "random.zeta": {"distribution": "gamma", "shape": 20, "scale": 0.05},
        "initial.pressure": "where(left, zeta, 0.1)",
    }
    assert_keeps_up(*beside_collocation(NORMAL | second))


def dam_break(shallow):
    depth = f"where(x < 0.5, 3 + 0.4 * xi, {shallow})"
    initial = {"depth": depth, "velocity": 0}
    return WATER | {"mesh.cells": 200, "initial": initial, "time.end": 0.035}


@pytest.mark.parametrize("options", MODAL)
@pytest.mark.study
def test_a_dam_break_onto_a_nearly_dry_bed_keeps_its_variance(options):
    assert_keeps_up(*beside_collocation(dam_break(2e-3) | MODAL[options]))


@pytest.mark.parametrize("method", ["collocation", "ipm", "galerkin"])
@pytest.mark.parametrize("shallow", [1.5, 0.2])
def test_second_order_makes_no_new_extremum(method, shallow):
    result = solve(TUBE, dam_break(shallow) | SECOND_ORDER | {"method.name": method})
    xi = result["quadrature/nodes/xi"]
    depths, upstream = result.sample("depth", xi=xi), 3 + 0.4 * xi
    assert result.mean["depth"].max() < 3 * 1.001
    assert shallow * 0.999 < result.mean["depth"].min()
    assert (depths.max(axis=1) < upstream * 1.001).all()
    assert result.variance["depth"][:100].max() < 0.4**2 / 3 * 1.002


PULSE = "1e-6 * (1 + 0.2 * xi) * exp(-((x - 0.25) / 0.06)^2)"
#: The case, the quantity that carries the wave, its background and the wave's speed.
WEAK_WAVES = {
    "sound": (
        {
            "initial": {
                "density": "1.1 * (1 + pulse / 1.4)",
                "velocity": "sqrt(9e4 / (1.4 * 1.1)) * pulse",
                "pressure": "9e4 * (1 + pulse)",
            }
        },
        ("pressure", 9e4, (1.4 * 9e4 / 1.1) ** 0.5),
    ),
    "surface": (
        WATER | {"initial": {"depth": "4 * (1 + pulse)", "velocity": "sqrt(9.81 * 4) * pulse"}},
        ("depth", 4, (9.81 * 4) ** 0.5),
    ),
}


@pytest.mark.parametrize(
    ("cells", "options"),
    [(100, {}), (1500, {}), (1500, UNGUARDED), (300, SECOND_ORDER), (300, GALERKIN)],
)
@pytest.mark.parametrize("wave", WEAK_WAVES)
def test_a_wave_of_a_millionth_travels_at_its_speed(wave, cells, options):
    case, (name, background, speed) = WEAK_WAVES[wave]
    settings = {"mesh.cells": cells, "constants": {"pulse": PULSE}, "time.end": 0.4 / speed}
    result, reference = beside_collocation(case | settings | options)
    rise, expected = (r.mean[name] - background for r in (result, reference))
    assert result.centroids[rise.argmax(), 0] == pytest.approx(0.65, abs=0.01)
    np.testing.assert_allclose(rise, expected, atol=0.01 * expected.max())
    deviation, expected = (r.variance[name] ** 0.5 for r in (result, reference))
    np.testing.assert_allclose(deviation, expected, atol=0.02 * expected.max())


#: Supersonic flow, which takes its steady state from the inflow.
STREAM = {
    "mesh.cells": 24,
    "initial": {"density": 1, "velocity": 9, "pressure": 1},
    "boundary": {"right": "extrapolate"},
    "time": {"steady": 1e-6},
}


@pytest.mark.parametrize("solver", ["explicit", "implicit"])
@pytest.mark.parametrize("method", ["ipm", "galerkin"])
def test_a_steady_run_takes_up_a_skewed_inflow(method, solver):
    skewed = {
        "random.xi": {"distribution": "gamma", "shape": 25, "scale": 0.04},
        "boundary.left": {"type": "dirichlet", "pressure": "xi", "density": "sqrt(xi)"},
    }
    result = solve(TUBE, STREAM | skewed | {"method.name": method, "time.solver": solver})
    assert result.status == "finished"
    np.testing.assert_allclose(result.variance["pressure"] ** 0.5, 0.2, rtol=0.01)


@pytest.mark.parametrize("solver", ["explicit", "implicit"])
def test_a_steady_run_takes_up_an_inflow_that_differs_by_less_than_the_tolerance(solver):
    weak = {"boundary.left": {"type": "dirichlet", "density": "1 + 1e-8 * (2 + xi)"}}
    result = solve(TUBE, STREAM | weak | {"time.steady": 1e-4, "time.solver": solver})
    np.testing.assert_allclose(result.mean["density"] - 1, 2e-8, rtol=0.01)


@pytest.mark.parametrize("method", ["ipm", "galerkin"])
@pytest.mark.study
def test_what_does_not_vary_has_no_sobol_index(method):
    drifting_bump = {
        "random.zeta": {"distribution": "uniform", "low": 0.3, "high": 0.7},
        "initial": {
            "density": "1 + zeta * exp(-((x - 0.4) / (0.1 + 0.02 * xi))^2)",
            "velocity": 0.8,
            "pressure": 2,
        },
        "boundary": {"left": {"type": "periodic", "with": "right"}},
        "output.sobol": True,
    }
    result = solve(TUBE, drifting_bump | {"method.name": method})
    for group in ("sobol", "sobol_total"):
        for name in ("xi", "zeta"):
            assert not result[f"{group}/{name}/pressure"].any()
            assert not result[f"{group}/{name}/velocity"].any()
            assert result[f"{group}/{name}/density"].max() > 0.5


@pytest.mark.parametrize("options", OPTIONS)
def test_nodal_cells_conserve_mass_and_energy(options):
    settings = NORMAL | {"boundary.default": "wall"} | OPTIONS[options]
    start, end = (solve(TUBE, settings | {"time.end": time}) for time in (0, 0.6))
    assert closure_counts(end)[1] > 100
    before, after = (
        result.volumes
        @ result.moments[:, ::6][..., [0, -1]]
        .transpose(0, 2, 1)
        .dot(result["basis/element_probabilities"])
        for result in (start, end)
    )
    np.testing.assert_allclose(after, before, rtol=1e-12)


def test_the_guard_changes_no_bit_where_every_ansatz_is_plausible():
    smooth = {"initial.density": "1 + 0.2 * sin(5 * x + xi)", "initial.pressure": "1 + 0.1 * xi"}
    guarded = solve(TUBE, smooth, output="guarded.h5")
    closures, nodal = closure_counts(guarded)
    assert closures > nodal == 0
    unguarded = solve(TUBE, smooth | UNGUARDED)
    np.testing.assert_array_equal(guarded.moments, unguarded.moments)


@pytest.mark.parametrize("options", OPTIONS)
def test_a_run_in_pieces_keeps_its_nodal_cells(options):
    settings = NORMAL | OPTIONS[options]
    for steps in (0, 2, 7):
        piece = solve(TUBE, settings | {"time.max_steps": steps}, resume=True)
        assert len(piece["nodal/cells"]) > 0
        np.testing.assert_array_equal(piece["nodal/cells"], np.flatnonzero(piece["guard/nodal"]))
    assert_same_bits(solve(TUBE, settings, resume=True), solve(TUBE, settings, output="whole.h5"))
