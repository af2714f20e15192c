"""A cloud's quantiles, and a stop while they are worked out."""

import numpy as np
import pytest
from support.cases import TUBE, assert_same_bits, solve

import hpcipm
from hpcipm.simulation.observer import Observer
from hpcipm.simulation.stopping import StopRequests
from hpcipm.statistics.gauss.cloud import Cloud

TWO = TUBE | {"random": dict.fromkeys(("xi", "eta"), TUBE["random"]["xi"])}


def test_a_cloud_selects_the_samples_that_sorting_would():
    rng, levels = np.random.default_rng(0), np.array([0.5, 1e-6, 0.05, 0.95, 0.9999])
    normal, even = rng.normal(size=(3, 4096)), rng.random((3, 4096))
    columns = [normal, even**9, 1.0 * (even > 0.5), np.exp(30 * normal), 0 * even]
    columns += [np.where(normal > 1, 1e200, even), 1e5 + 1e-3 * even, np.maximum(normal, 0)]
    values = np.stack(columns, axis=-1)
    found = Cloud(hpcipm.load_case(TWO).rule(), levels).quantiles(values)
    exact = np.sort(values, axis=1)[:, (4096 * levels).astype(int)]
    np.testing.assert_allclose(found, exact, rtol=1e-12)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": {"rule": "sobol"}},
        {"time": {"steady": 1e-3}, "initial.pressure": 1, "initial.velocity": 2},
    ],
    ids=["in time", "on samples", "steady"],
)
def test_the_wall_time_stops_a_slow_output_and_a_resume_finishes_it(settings, monkeypatch):
    settings = {"method.name": "collocation", "output.quantiles": [0.9]} | settings
    whole, shares = solve(TUBE, settings, output="whole.h5"), []
    monkeypatch.setattr(Observer, "output", lambda _, share: shares.append(share))
    monkeypatch.setattr(StopRequests, "code", property(lambda _: len(shares[:1])))
    stopped = solve(TUBE, settings)
    assert (stopped.status, stopped.reason, stopped.step) == ("stopped", "walltime", whole.step)
    assert_same_bits(solve(TUBE, settings, resume=True), whole)


@pytest.mark.parametrize(
    ("nodes", "level", "error"), [(4, 0.05, 0.02), (4, 0.005, 0.02), (8, 0.05, 0.01)]
)
def test_a_cloud_grows_with_the_nodes_and_the_depth_of_the_tail(nodes, level, error):
    """The lower quantiles of the sum of two uniform inputs on [-1, 1] are √(8 level) - 2."""
    at_rest = {
        "initial": {"density": "5 + xi + eta", "velocity": 0, "pressure": 1},
        "method": {"name": "collocation", "nodes": nodes, "degree": 2},
        "output.quantiles": [level],
    }
    found = solve(TWO, at_rest)[f"quantile/{level}/density"]
    np.testing.assert_allclose(found, 3 + (8 * level) ** 0.5, atol=error * (2 / 3) ** 0.5)
