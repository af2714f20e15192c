"""The dual solve and its rescues, and what keeps moments realizable."""

import numpy as np
import pytest
from support import oracle
from support.cases import EXAMPLES, TUBE, solve

import hpcipm
from hpcipm.analysis.exact import exact_statistics
from hpcipm.kernels.counters import ITERATIONS, LIMITED, LINE_SEARCHES, PULLS, RESTARTS
from hpcipm.kernels.layout import blocks_to_rows, rows_to_blocks
from hpcipm.parallel import Communicator
from hpcipm.solver.simulation import standalone_method

REFERENCE = oracle.Oracle(5, 16, 0)


def ipm_with(moments, overrides=None):
    case = hpcipm.load_case(TUBE, {"mesh.cells": len(moments)} | (overrides or {}))
    method = standalone_method(Communicator(), case)
    method.moments[:] = method._other[:] = rows_to_blocks(moments[:, None])
    method.retreat()
    return method


def random_states(seed, decades):
    generator = np.random.default_rng(seed)
    density, pressure = 10 ** generator.uniform(-decades, 0, (2, 64, 16))
    velocity = generator.uniform(-1, 1, (64, 16))
    return np.stack(
        [density, density * velocity, pressure / 0.4 + density * velocity**2 / 2], axis=-1
    )


def steps_in_xi(seed):
    """Two random states with a jump between them: moments near the edge of the realizable set."""
    states, cuts = random_states(seed, 2), np.random.default_rng(seed).uniform(-1, 1, (64, 1))
    return np.where((REFERENCE.xi < cuts)[..., None], states[:, :1], states[:, 1:2])


def realized(method):
    primitives = method.tiling.untile(method.primitives[:64])
    assert (primitives[[0, 2]] > 0).all()
    return REFERENCE.project @ np.moveaxis(method.system.to_conserved(primitives), 0, -1)


@pytest.mark.parametrize("seed", range(4))
def test_the_dual_solve_recovers_realizable_moments(seed):
    for states in (random_states(seed, 3), steps_in_xi(seed)):
        moments = REFERENCE.project @ states
        method = ipm_with(moments)
        method.close(0.0)
        assert np.linalg.norm(realized(method) - moments, axis=(1, 2)).max() < 1e-7
        assert not method.events[:, PULLS].any()


def test_unrealizable_moments_are_pulled_toward_their_mean_and_counted():
    moments = REFERENCE.project @ random_states(0, 1)
    moments[::4, 1, 0] = 3 * moments[::4, 0, 0]  # a positive density has |û_1| < √3 û_0
    method = ipm_with(moments)
    method.close(0.0)
    assert method.fault is None
    for event in (RESTARTS, PULLS):
        np.testing.assert_array_equal(method.events[:, event].ravel(), np.arange(64) % 4 == 0)
    np.testing.assert_allclose(realized(method)[:, 0], moments[:, 0], atol=1e-7)
    np.testing.assert_allclose(realized(method)[1::4], moments[1::4], atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_fokker_planck_keeps_moments_realizable(seed):
    gains = oracle.gains("fokker-planck", 10.0 ** (-1 - seed), 1, 5, 0)
    moments = gains[:, None] * (REFERENCE.project @ steps_in_xi(seed))
    method = ipm_with(moments)
    method.close(0.0)
    np.testing.assert_allclose(realized(method), moments, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_keeps_moments_realizable_under_a_filter_that_does_not(seed):
    pulls = {}
    for limit in (True, False):
        harsh = {"filter": {"name": "exponential", "strength": 1e9, "order": 10, "limit": limit}}
        method = ipm_with(REFERENCE.project @ steps_in_xi(seed), harsh)
        method.close(0.0)
        method.advance(0.0, 1e-9)
        target = blocks_to_rows(method.filtered)[:, 0]
        method.close(0.0)
        pulls[limit] = method.events[:, PULLS].sum()
        assert method.events[:, LIMITED].any() == limit
        assert np.allclose(realized(method), target, atol=1e-7) == limit
    assert pulls[True] == 0 < pulls[False]


def test_recalling_the_last_steps_saves_iterations_and_changes_no_answer():
    wave = {
        "initial.density": "1 + 0.2 * sin(2*pi*x + xi)",
        "initial.pressure": "1 + 0.2 * cos(2*pi*x + xi)",
        "boundary": {"left": {"type": "periodic", "with": "right"}},
        "mesh.cells": 256,
    }
    recalling, forgetful = (
        standalone_method(Communicator(), hpcipm.load_case(TUBE, wave)) for _ in "ab"
    )
    for method in (recalling, forgetful):
        for _ in range(40):
            method.close(0.0)
            method.advance(0.0, 2e-3)
            forgetful._misses[:] = 0
    assert recalling.events[:, ITERATIONS].sum() < 0.75 * forgetful.events[:, ITERATIONS].sum()
    np.testing.assert_allclose(recalling.moments, forgetful.moments, rtol=0, atol=40 * 1e-7)


def test_a_wild_prediction_is_dropped_without_a_rescue():
    method = standalone_method(Communicator(), hpcipm.load_case(TUBE))
    method.close(0.0)
    method.advance(0.0, 1e-3)
    method.events[:], method._misses[:, :, :, 0] = 0, 1e3
    method.close(0.0)
    assert method.events[:, ITERATIONS].any()
    assert not method.events[:, LINE_SEARCHES].any()
    np.testing.assert_allclose(realized(method), blocks_to_rows(method.filtered)[:, 0], atol=1e-7)


NORMAL = {"random.xi": {"distribution": "normal", "mean": 0, "std": 0.4}}


def test_lost_variance_is_never_silent(caplog):
    assert solve(TUBE).pulls == 0
    assert not caplog.text
    start = NORMAL | {"time.end": 0, "method.degree": 10, "method.nodes": 30}
    result, reference = (solve(TUBE, start | {"method.name": m}) for m in ("ipm", "collocation"))
    lost = result.variance["density"] < 0.9 * reference.variance["density"] - 1e-4
    assert result.pulls >= lost.sum() > 0
    for part in ("In the initial state", f"In all, {result.pulls} ", "the input xi", "beta"):
        assert part in caplog.text


def test_a_failure_with_an_unbounded_input_names_the_likely_cause():
    with pytest.raises(hpcipm.ComputationError, match="tails of the input xi"):
        solve(TUBE, NORMAL | {"mesh.cells": 150})


def test_the_barrier_entropy_keeps_the_bounds_that_galerkin_leaves():
    burgers = {
        "equations": {"name": "burgers", "bounds": [0.99, 3.01]},
        "initial": {"u": "where(left, 3, 1)"},
        "output.quantiles": [0.001, 0.999],
    }
    for name, inside in (("ipm", True), ("galerkin", False)):
        result = solve(TUBE, burgers | {"method.name": name})
        low, high = result["quantile/0.001/u"].min(), result["quantile/0.999/u"].max()
        assert (low > 0.99, high < 3.01) == (inside, inside)


TUBES = {
    "pressure ratio 100": ((1, 0, 1), (1, 0, 1e-2), 0.2),
    "pressure ratio 1e3": ((1, 0, 1), (1, 0, 1e-3), 0.2),
    "pressure ratio 1e5": ((1, 0, 1), (1, 0, 1e-5), 0.2),
    "both ratios 1e3": ((1, 0, 1), (1e-3, 0, 1e-3), 0.1),
    "double rarefaction": ((1, -2, 0.4), (1, 2, 0.4), 0.15),
}
OPTIONS = {
    "paper": {},
    "regularized": {"method.regularization": 1e-7, "method.regularize_mean": False},
    "second order": {"scheme.order": 2},
    "hllc in elements": {"scheme.order": 2, "scheme.flux": "hllc", "random.interface.elements": 2},
    "rusanov": {"scheme.flux": "rusanov"},
}


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("tube", TUBES)
def test_strong_shocks_stay_positive_and_converge(tube, options):
    left, right, end = TUBES[tube]
    keys = ("density", "velocity", "pressure")
    initial = {
        k: f"where(x < interface, {a}, {b})" for k, a, b in zip(keys, left, right, strict=True)
    }
    settings = {"initial": initial, "time.end": end, "method.regularization": 0} | OPTIONS[options]
    errors = []
    for cells in (50, 200):
        result = solve(EXAMPLES / "sod.toml", settings | {"mesh.cells": cells})
        assert result.status == "finished"
        for name, position in np.ndindex(2, 5):
            assert result.sample(keys[2 * name], interface=0.45 + 0.025 * position).min() > 0
        errors.append(abs(result.mean["density"] - exact_statistics(result).mean["density"]).mean())
    assert errors[1] < 0.8 * errors[0]
