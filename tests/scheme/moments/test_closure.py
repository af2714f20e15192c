"""The dual solve and its rescues, and what keeps moments realizable."""

from unittest import mock

import numpy as np
import pytest
from support import oracle
from support.cases import EXAMPLES, TUBE, UNGUARDED, solve

import hpcipm
from hpcipm.analysis.exact import exact_statistics
from hpcipm.parallel import Communicator
from hpcipm.scheme.cells.counters import ITERATIONS, LIMITED, LINE_SEARCHES, PULLS, RESTARTS
from hpcipm.simd.layout import blocks_to_rows
from hpcipm.simulation.simulate import standalone_solver

REFERENCE = oracle.Oracle(5, 16, 0)


def solver_for(overrides):
    return standalone_solver(Communicator(), hpcipm.load_case(TUBE, UNGUARDED | overrides))


def ipm_with(moments, overrides=None):
    """The paper's IPM, once it has closed these moments from their mean states."""
    projection = "hpcipm.scheme.moments.modal.moments_of"
    with mock.patch(projection, return_value=moments[:, None]):
        return solver_for({"mesh.cells": len(moments)} | (overrides or {}))


def step(solver, duration):
    solver.operator.prepare(0.0)
    solver.stepper.step(0.0, duration)


def events(solver, event):
    return np.ravel(solver.representation.events[:, event])


def moments_in(solver, name):
    return blocks_to_rows(getattr(solver.representation.arrays.moments, name))[:, 0]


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


def realized(solver):
    primitives = solver.state.at(slice(64))
    assert (primitives[[0, 2]] > 0).all()
    return REFERENCE.project @ np.moveaxis(solver.context.system.to_conserved(primitives), 0, -1)


@pytest.mark.parametrize("seed", range(4))
def test_the_dual_solve_recovers_realizable_moments(seed):
    for states in (random_states(seed, 3), steps_in_xi(seed)):
        moments = REFERENCE.project @ states
        solver = ipm_with(moments)
        assert np.linalg.norm(realized(solver) - moments, axis=(1, 2)).max() < 1e-7
        assert not events(solver, PULLS).any()


def test_unrealizable_moments_are_pulled_toward_their_mean_and_counted():
    moments = REFERENCE.project @ random_states(0, 1)
    moments[::4, 1, 0] = 3 * moments[::4, 0, 0]  # a positive density has |û_1| < √3 û_0
    solver = ipm_with(moments)
    assert solver.fault is None
    for event in (RESTARTS, PULLS):
        np.testing.assert_array_equal(events(solver, event), np.arange(64) % 4 == 0)
    np.testing.assert_allclose(realized(solver)[:, 0], moments[:, 0], atol=1e-7)
    np.testing.assert_allclose(realized(solver)[1::4], moments[1::4], atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_fokker_planck_keeps_moments_realizable(seed):
    gains = oracle.gains("fokker-planck", 10.0 ** (-1 - seed), 1, 5, 0)
    moments = gains[:, None] * (REFERENCE.project @ steps_in_xi(seed))
    np.testing.assert_allclose(realized(ipm_with(moments)), moments, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_the_limit_keeps_moments_realizable_under_a_filter_that_does_not(seed):
    pulls, gains = {}, oracle.gains("exponential", 1e9, 10, 5, 1e-9)[:, None]
    for limit in (True, False):
        harsh = {"filter": {"name": "exponential", "strength": 1e9, "order": 10, "limit": limit}}
        solver = ipm_with(REFERENCE.project @ steps_in_xi(seed), harsh)
        step(solver, 1e-9)
        # A pull changes the filtered moments, so without the limit they are worked out here.
        target = (
            moments_in(solver, "filtered") if limit else gains * moments_in(solver, "unfiltered")
        )
        pulls[limit] = events(solver, PULLS).sum()
        assert events(solver, LIMITED).any() == limit
        assert np.allclose(realized(solver), target, atol=1e-7) == limit
    assert pulls[True] == 0 < pulls[False]


def test_recalling_the_last_steps_saves_iterations_and_changes_no_answer():
    wave = {
        "initial.density": "1 + 0.2 * sin(2*pi*x + xi)",
        "initial.pressure": "1 + 0.2 * cos(2*pi*x + xi)",
        "boundary": {"left": {"type": "periodic", "with": "right"}},
        "mesh.cells": 256,
    }
    recalling, forgetful = solvers = solver_for(wave), solver_for(wave)
    for solver in solvers:
        for _ in range(40):
            step(solver, 2e-3)
            forgetful.representation.arrays.history[:] = 0
    assert events(recalling, ITERATIONS).sum() < 0.75 * events(forgetful, ITERATIONS).sum()
    moments = (moments_in(solver, "unfiltered") for solver in solvers)
    np.testing.assert_allclose(*moments, rtol=0, atol=40 * 1e-7)


def test_a_wild_prediction_is_dropped_without_a_rescue():
    solver = solver_for({})
    solver.representation.events[:], solver.representation.arrays.history[:, :, :, 0] = 0, 1e3
    step(solver, 1e-3)
    assert events(solver, ITERATIONS).any()
    assert not events(solver, LINE_SEARCHES).any()
    np.testing.assert_allclose(realized(solver), moments_in(solver, "filtered"), atol=1e-7)


NORMAL = UNGUARDED | {"random.xi": {"distribution": "normal", "mean": 0, "std": 0.4}}


def test_lost_variance_is_never_silent(caplog):
    assert solve(TUBE, UNGUARDED).pulls == 0
    assert "pulled" not in caplog.text
    start = NORMAL | {"time.end": 0, "method.degree": 10, "method.nodes": 30}
    result, reference = (solve(TUBE, start | {"method.name": m}) for m in ("ipm", "collocation"))
    lost = result.variance["density"] < 0.9 * reference.variance["density"] - 1e-4
    assert result.pulls >= lost.sum() > 0
    for part in ("In the initial state", f"In all, {result.pulls} ", "method.guard = true"):
        assert part in caplog.text


def test_a_failure_with_an_unbounded_input_names_the_guard_as_its_remedy():
    with pytest.raises(hpcipm.ComputationError, match=r"Set method\.guard = true"):
        solve(TUBE, NORMAL | {"mesh.cells": 300})
    assert solve(TUBE, NORMAL | {"mesh.cells": 300, "method.guard": True}).status == "finished"


@pytest.mark.study
def test_the_barrier_entropy_keeps_the_bounds_that_galerkin_leaves():
    burgers = {
        "equations": {"name": "burgers", "bounds": [0.99, 3.01]},
        "initial": {"u": "where(left, 3, 1)"},
        "output.quantiles": [0.001, 0.999],
    }
    for name, inside in (("ipm", True), ("galerkin", False)):
        result = solve(TUBE, burgers | UNGUARDED | {"method.name": name})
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
    "default": {},
    "paper": UNGUARDED,
    "regularized": {"method.regularization": 1e-7, "method.regularize_mean": False},
    "second order": {"scheme.order": 2},
    "hllc in elements": {"scheme.order": 2, "scheme.flux": "hllc", "random.interface.elements": 2},
    "rusanov": {"scheme.flux": "rusanov"},
}


@pytest.mark.parametrize(
    "options",
    [pytest.param(key, marks=[pytest.mark.study] * (key != "default")) for key in OPTIONS],
)
@pytest.mark.parametrize("tube", TUBES)
@pytest.mark.slow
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
