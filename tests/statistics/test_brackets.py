"""The probabilities and quantiles of numbers, and their brackets, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.cases import ERFC, TUBE, solve, write_case
from support.commands import command

from benchmarks.problems import outcomes, responses
from hpcipm.statistics import tuning

UNIT = {"distribution": "uniform", "low": 0.0, "high": 1.0}
#: A gas at rest, whose pressure a test gives as a formula of `xi`, which is uniform in [0, 1].
REST = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 8},
    "random": {"xi": UNIT},
    "constants": {},
    "initial": {"density": 1, "velocity": 0, "pressure": "0.8 + 0.4 * xi"},
    "boundary": {"default": "wall"},
    "method": {"name": "collocation", "nodes": 6},
    "time": {"end": 0},
    "output": {"probes": {"gauge": 0.5}, "numbers": {"p": "average(pressure)"}},
}
SOBOL = {"method": {"rule": "sobol", "samples": 256}}


def bracket(result, name="c"):
    return [result[f"chances/{name}/{key}"] for key in ("low", "probability", "high")]


@pytest.mark.parametrize("reading", ["average({})", "at({}, gauge)"])
@pytest.mark.parametrize("method", ["collocation", "galerkin"])
def test_a_formula_is_applied_after_the_interpolation(reading, method):
    """A probe's formula is interpolated no more than one around a force or an integral is."""
    formulas = {"miss": "abs({} - 1.013)", "gain": "1 / ({} - 0.79)"}
    numbers = {
        name: reading.format(f.format("pressure"))
        if "at" in reading
        else f.format(reading.format("pressure"))
        for name, f in formulas.items()
    }
    exceed = {"near": "miss < 0.03", "high": "gain > 25", "both": "miss > 0.1 and gain < 5"}
    changes = {"output.numbers": numbers, "output.exceed": exceed, "method.name": method}
    result = solve(REST, changes | {"method.nodes": 16 if method == "galerkin" else 6})
    for name, truth in {"near": 0.15, "high": 0.075, "both": 0.087 / 0.4}.items():
        low, probability, high = bracket(result, name)
        assert probability == pytest.approx(truth, abs=1e-4)
        assert low < truth < high < low + 0.1 * truth
    assert result["numbers/miss/quantile/0.05"] == pytest.approx(0.01, rel=1e-3)
    assert result["numbers/miss/mean"] == pytest.approx((0.213**2 + 0.187**2) / 0.8, rel=1e-4)
    mean, square = np.log(41) / 0.4, (1 / 0.01 - 1 / 0.41) / 0.4
    assert result["numbers/gain/variance"] == pytest.approx(square - mean**2, rel=1e-3)
    assert result.sample("miss", xi=0.5325) == pytest.approx(0, abs=1e-12)
    assert not result.notes


@pytest.mark.parametrize("inputs", [2, 3])
def test_a_smooth_number_of_several_inputs_has_a_narrow_bracket(inputs):
    names, normal = ["xi", "b", "c"][:inputs], {"distribution": "normal", "mean": 0, "std": 1}
    law = stats.lognorm(0.1 * np.sqrt(inputs))
    exceed = {f"c{k}": f"p > {law.isf(tail)}" for k, tail in enumerate((0.3, 0.02, 0.001))}
    changes = {"random": dict.fromkeys(names, normal), "output.exceed": exceed}
    result = solve(REST, changes | {"initial.pressure": f"exp(0.1 * ({' + '.join(names)}))"})
    for k, tail in enumerate((0.3, 0.02, 0.001)):
        low, _, high = bracket(result, f"c{k}")
        assert low < tail < high < low + max(0.1 * tail, 0.001)


@pytest.mark.parametrize("nodes", [6, 7, 8, 12, 16])
@pytest.mark.parametrize("place", [0.31, 0.5, 0.95])
def test_a_jump_is_bracketed_and_no_quantile_lies_in_its_gap(nodes, place):
    levels = [0.29, 0.33, 0.5, 0.93, 0.97]
    changes = {"initial.pressure": f"where(xi > {place}, 3, 1)", "method.nodes": nodes}
    result = solve(REST, changes | {"output.exceed.c": "p > 2", "output.quantiles": levels})
    (low, _, high), weights = bracket(result), result["quadrature/weights"]
    nearest = np.argsort(abs(result["quadrature/nodes/xi"] - place))[:3]
    assert low <= 1 - place <= high <= low + weights[nearest].sum()
    for level in levels:
        found = [result[f"numbers/p/quantile{end}/{level}"] for end in ("_low", "", "_high")]
        assert min(abs(found[1] - 1), abs(found[1] - 3)) < 1e-9
        assert found[0] - 1e-9 <= (3 if level > place else 1) <= found[2] + 1e-9
        assert np.isin(result[f"quantile/{level}/pressure"].round(9), [1, 3]).all()


@pytest.mark.parametrize("changes", [SOBOL, {"random.b": UNIT}])
def test_no_quantile_lies_in_a_gap_among_samples_or_several_inputs(changes):
    levels = np.linspace(0.45, 0.55, 41).round(4).tolist()
    jump = {"initial.pressure": "where(xi > 0.5, 3, 1)", "output.quantiles": levels}
    quantiles = solve(REST, jump | changes)["numbers/p/quantile"].values()
    assert set(np.round(list(quantiles), 9)) == {1, 3}


def test_a_shock_that_has_about_reached_a_gauge():
    """Sod's shock moves at 1.75216, so it has passed if the diaphragm was beyond 0.59."""
    output = {
        "probes": {"g": 0.8353},
        "numbers": {"p": "at(pressure, g)"},
        "exceed": {"c": "p > 0.2"},
    }
    changes = {"mesh.cells": 1000, "scheme.order": 2, "time.end": 0.14, "output": output}
    case = write_case(TUBE, changes | {"method": REST["method"], "output.quantiles": [0.93, 0.97]})
    outcome = command(case)
    result = solve(case, resume=True)
    low, _, high = bracket(result)
    assert low < 0.05 < high < 0.25
    assert result["numbers/p/quantile/0.93"] == pytest.approx(0.303, abs=0.002)
    assert result["numbers/p/quantile_low/0.93"] < 0.1 + 1e-9
    assert "and it lies between" in outcome.output


@pytest.mark.parametrize(
    ("pressure", "limit", "truth", "widest"),
    [
        ("1 + exp(8 * (xi - 1))", 1.8, -np.log(0.8) / 8, 0.006),
        ("where(xi > 0.98, 2, 1)", 1.5, 0.02, 0.075),
        ("1 + max(xi - 0.9, 0)", 1.08, 0.02, 0.075),
    ],
)
def test_an_event_beyond_the_last_node_is_bracketed(pressure, limit, truth, widest):
    result = solve(REST, {"initial.pressure": pressure, "output.exceed.c": f"p > {limit}"})
    low, _, high = bracket(result)
    assert result["numbers/p/nodes"].max() < limit
    assert low <= truth <= high < low + widest


def test_a_kink_inside_an_integral_is_bracketed():
    output = {"numbers": {"n": "largest(abs(pressure - 1))"}, "exceed": {"c": "n < 0.03"}}
    low, _, high = bracket(solve(REST, {"output": output}))
    assert low <= 0.15 <= high < 1 / 3


def test_measurements_that_are_all_nodes_leave_nothing_open():
    table = {"distribution": "samples", "values": [0, 0.1, 0.1, 1]}
    result = solve(REST, {"random.xi": table, "output.exceed.c": "p > 0.82"})
    np.testing.assert_allclose(bracket(result), 0.75, atol=1.01 * tuning.SHIFT * 0.25)
    assert (result["numbers/p/resolution"], result.notes) == (0, ())


@pytest.mark.parametrize("limit", [0.003, 0.2, 0.9])
@pytest.mark.study
def test_the_bracket_of_a_sample_set_holds_for_nearly_all_seeds(limit):
    changes = SOBOL | {"random.b": UNIT, "output.exceed.c": f"(p - 0.8) / 0.4 + b < {limit}"}
    found = [bracket(solve(REST, changes | {"method.seed": seed})) for seed in range(20)]
    assert sum(low <= limit**2 / 2 <= high for low, _, high in found) >= 19
    assert max(high - low for low, _, high in found) < 0.2


@pytest.mark.parametrize("changes", [{"method.nodes": 2}, {"method": {"degree": 1, "nodes": 3}}])
@pytest.mark.study
def test_a_run_that_cannot_estimate_its_error_says_so_and_gives_no_figure(changes):
    result = solve(REST, changes)
    (note,) = result.notes
    assert "cannot estimate" in note and "%" not in note
    assert np.isnan([result.variance_error, result["numbers/p/resolution"]]).all()
    assert np.isnan(result["resolution/pressure"]).all()


def test_three_nodes_see_that_a_line_is_resolved():
    assert not solve(REST, {"method.nodes": 3}).notes


@pytest.mark.study
@pytest.mark.parametrize(("std", "most_noted"), [(0.3, 2), (2.0, 40)])
def test_a_heavy_tail_has_honest_standard_errors_or_a_note(std, most_noted):
    table = {"distribution": "lognormal", "mean": 1, "std": std}
    changes = SOBOL | {"random.xi": table, "initial.pressure": "xi"}
    results = [solve(REST, changes | {"method.seed": seed}) for seed in range(40)]
    silent = [result["numbers/p"] for result in results if not result.notes]
    assert len(results) - len(silent) <= most_noted
    for key, truth in ("mean", 1), ("variance", std**2):
        assert sum(abs(p[key] - truth) > 3.2 * p["standard_error"][key] for p in silent) <= 3


@pytest.mark.parametrize(
    ("method", "table", "end"),
    [
        ({"degree": 2}, {"name": "exponential", "strength": 15.93, "order": 10}, 3),
        ({"degree": 2}, {"name": "exponential", "strength": 15.93, "order": 10}, 60),
        ({"name": "galerkin"}, {"name": "fokker-planck", "strength": 5e-3}, 3),
        ({}, {"name": "l2", "strength": 5e-3}, 3),
    ],
)
@pytest.mark.study
def test_a_filter_says_how_much_variance_it_has_removed(method, table, end):
    """Nothing moves, so the density should stay uniform in [0.7, 1.3]."""
    output = {"numbers": {"mass": "integral(density)"}, "exceed": {"c": "mass > 1.2"}}
    still = {
        "initial": {"density": "0.7 + 0.6 * xi", "velocity": 0, "pressure": 1},
        "time.end": end,
    }
    result = solve(REST, still | {"method": method, "filter": table, "output": output})
    said = float(result.notes[0].partition("The filter has removed about ")[2].partition("%")[0])
    lost = 1 - result["numbers/mass/variance"] / 0.03
    # A flux might have refilled a mode. That allowance hides at most 0.076, at a loss of 0.83.
    assert lost - (0.08 if 0.75 < lost < 0.95 else 0.03) < said / 100 < lost + 0.03
    low, _, high = bracket(result)
    assert low <= 1 / 6 <= high


def test_a_filter_that_gives_an_impossible_event_a_probability_says_so():
    asked = {"output.exceed": {"backflow": "velocity < -0.01", "any": "x > -1"}, "mesh.cells": 400}
    result = solve(TUBE, ERFC | asked)
    assert result["probability/backflow"].max() > 0.05
    (note,) = (note for note in result.notes if "never takes" in note)
    assert "'backflow'" in note and "'any'" not in note


def test_a_faint_ripple_that_lifts_a_plateau_over_a_limit_says_so():
    """The density never passes 1, and it passes 0.7 with a probability that the filter keeps."""
    asked = {"output.exceed": {"above": "density > 1.001", "fan": "density > 0.7"}}
    result = solve(TUBE, ERFC | asked | {"mesh.cells": 400})
    assert result["probability/above"].max() > 0.1
    (note,) = (note for note in result.notes if "never takes" in note)
    assert "'above'" in note and "'fan'" not in note


def test_a_node_halfway_up_a_jump_gives_no_overshoot():
    """Each cell has the front elsewhere, and in some the top modes of the nodes vanish."""
    front = "1.5 + 0.5 * tanh(200 * (xi - 0.3 - 0.4 * floor(400 * x) / 400))"
    asked = {"output": {"exceed": {"out": "pressure < 0.995 or pressure > 2.005"}}}
    sizes = {"mesh.cells": 400, "method.nodes": 30, "initial.pressure": front}
    assert solve(REST, asked | sizes)["probability/out"].max() == 0


def test_a_quantile_beside_a_front_is_no_overshoot():
    front = {"initial.pressure": "1.5 + 0.5 * tanh(6 * (xi - 0.5))", "method.nodes": 5}
    result = solve(REST, front | {"output.quantiles": [0.05]})
    assert result["numbers/p/quantile/0.05"] == pytest.approx(1.5 - 0.5 * np.tanh(2.7), abs=0.005)


def test_measurements_that_are_all_nodes_give_exact_numbers_and_no_note():
    values = [0.1, 0.1, 0.3, 0.5, 0.5, 0.5, 0.6, 0.9]
    measured = {"random.xi": {"distribution": "samples", "values": values}}
    result = solve(REST, measured | {"output.quantiles": [0.05]})
    assert result["numbers/p/mean"] == pytest.approx(0.8 + 0.4 * np.mean(values), rel=1e-12)
    assert not result.notes


def test_a_filter_that_has_cost_little_draws_no_note():
    mild = {"filter": {"name": "exponential", "strength": 1, "order": 10}, "method": {}}
    result = solve(REST, mild | {"time.end": 1, "output.quantiles": [0.9]})
    assert not result.notes


@pytest.mark.study
def test_one_input_problems_of_the_calibration_study():
    kinds = [k for k, (inputs, *_) in enumerate(responses.KINDS) if inputs == 1]
    seeds = [
        s
        for s in responses.UNFITTED + np.arange(len(responses.KINDS))
        if s % len(responses.KINDS) in kinds
    ]
    problems = [responses.random_problem(int(seed)) for seed in seeds]
    shared = {"method.degree": 5, "method.nodes": 16}  # sizes that other tests compile too
    found = [outcomes.outcome_of(problem, Path(), shared) for problem in problems]
    # Of 18 brackets that each hold 95% of the time, more than two fail once in 17 draws.
    assert sum(not outcome.holds for outcome in found) <= 2
    assert not [str(o) for o in found if o.error > outcomes.WRONG and not o.notes]
    assert sum(o.error <= outcomes.RIGHT and bool(o.notes) for o in found) <= 2
