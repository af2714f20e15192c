"""Peaks, integrals and arrival times, on flows whose histories are known."""

import numpy as np
import pytest
from scipy import integrate
from support.cases import ERFC, TUBE, assert_same_bits, solve, without_inputs, write_case
from support.commands import command, launch

import hpcipm

#: A bump of height h = 1 + 0.5 ξ drifts at the speed 1 + 0.2 ξ, and at first lies at x = 0.2.
DRIFT = TUBE | {
    "mesh": {"interval": [0, 1], "cells": 400},
    "constants": {"h": "1 + 0.5 * xi", "speed": "1 + 0.2 * xi"},
    "initial": {
        "density": "1 + h * exp(-((x - 0.2) / 0.06)^2)",
        "velocity": "speed",
        "pressure": 1,
    },
    "boundary": {"default": "extrapolate"},
    "method": {"name": "collocation", "nodes": 16},
    "scheme": {"order": 2, "flux": "hllc"},
    "time": {"end": 0.7},
}
GAUGE = {"probes": {"gauge": 0.50125}}
CALLS = {
    "peak": "max_in_time({})",
    "least": "min_in_time(-{})",
    "dose": "time_integral({} - 1)",
    "late": "time_average({}, 0.1)",
    "arrival": "first_time({} > 1.2)",
}
BLAST = TUBE | {
    "initial": {"density": 1, "velocity": 0, "pressure": "where(x < 0.1, 5 + 2 * xi, 1)"},
    "boundary": {"left": "wall", "right": "extrapolate"},
    "time": {"end": 0.3},
    "output": {
        "probes": {"gauge": 0.4},
        "fields": {"peak": "max_in_time(pressure)", "seen": "min(first_time(pressure > 1.1), t)"},
        "numbers": {
            "impulse": "time_integral(at(pressure, gauge) - 1)",
            "push": "time_average(force_x(left), 0.05)",
            "worst": "largest(time_integral(abs(velocity))) + at(peak, gauge)",
            "on_walls": "integral(peak, left, right)",
        },
        "exceed": {"hit": "peak > 1.8", "hard": "max_in_time(impulse) > 0.08"},
        "quantiles": [0.9],
    },
}


def of_the_bump(xi):
    height, speed = 1 + 0.5 * xi, 1 + 0.2 * xi
    dose = height * 0.06 * np.sqrt(np.pi) / speed
    arrival = (0.30125 - 0.06 * np.sqrt(np.log(height / 0.2))) / speed
    late = 1 + dose / 0.6
    return {
        "peak": 1 + height,
        "least": -1 - height,
        "dose": dose,
        "late": late,
        "arrival": arrival,
    }


@pytest.mark.parametrize("method", [DRIFT["method"], {"name": "ipm"}, {"rule": "sobol"}])
@pytest.mark.study
def test_numbers_and_fields_have_the_statistics_of_a_drifting_bump(method):
    output = GAUGE | {
        "numbers": {name: call.format("at(density, gauge)") for name, call in CALLS.items()},
        "fields": {f"{name}_map": call.format("density") for name, call in CALLS.items()},
        "exceed": {"high": "peak > 2.2", "high_map": "max_in_time(density) > 2.2"},
        "quantiles": [0.9],
    }
    result = solve(DRIFT, {"method": method, "output": output})
    for name, exact in of_the_bump((np.arange(2000) + 0.5) / 1000 - 1).items():
        expected = {"mean": exact.mean(), "variance": exact.var()}
        for statistic, value in (expected | {"quantile/0.9": np.quantile(exact, 0.9)}).items():
            share = 0.05 if statistic == "variance" else 0.01
            assert result[f"numbers/{name}/{statistic}"] == pytest.approx(value, rel=share)
            assert result[f"{statistic}/{name}_map"][200] == pytest.approx(value, rel=share)
        assert result.sample(name, xi=0.3) == pytest.approx(of_the_bump(0.3)[name], rel=0.01)
        at_gauge = result.sample(f"{name}_map", xi=0.3)[200]
        assert at_gauge == pytest.approx(of_the_bump(0.3)[name], rel=0.01)
    assert result["chances/high/probability"] == pytest.approx(0.3, abs=0.025)
    assert result["probability/high_map"][200] == pytest.approx(0.3, abs=0.025)


def test_a_tally_is_that_of_the_whole_history():
    """With one node, the history of the mean is that of the value itself."""
    numbers = {name: call.format("load") for name, call in CALLS.items()}
    output = GAUGE | {"numbers": numbers | {"load": "at(density, gauge)"}, "history": 1}
    result = solve(without_inputs(DRIFT), {"output": output})
    t, load = (result[f"numbers/load/history/{key}"] for key in ("time", "mean"))
    k, since = np.argmax(load > 1.2), np.append(0.1, t[t > 0.1])
    expected = {
        "peak": load.max(),
        "least": -load.max(),
        "dose": integrate.trapezoid(load - 1, t),
        "late": integrate.trapezoid(np.interp(since, t, load), since) / 0.6,
        "arrival": np.interp(1.2, load[k - 1 : k + 1], t[k - 1 : k + 1]),
    }
    for name, value in expected.items():
        assert result[f"numbers/{name}/mean"] == pytest.approx(value, rel=1e-12)


def test_an_event_that_may_never_happen_has_chances_but_no_mean():
    """The bump passes 2.2 only for ξ > 0.4."""
    output = GAUGE | {
        "numbers": {"n": "first_time(at(density, gauge) > 2.2)", "capped": "min(n, t)"},
        "fields": {"f": "first_time(density > 2.2)"},
        "exceed": {"ever": "n < t", "never_map": "f > 1 and x > 0"},
    }
    result = solve(DRIFT, {"output": output})
    assert np.isnan([result["numbers/n/mean"], result.mean["f"][200]]).all()
    assert 0.5 < result["numbers/capped/mean"] < 0.7
    assert result["chances/ever/low"] < 0.3 < result["chances/ever/high"] < 0.4
    assert result["probability/never_map"][200] == pytest.approx(0.7, abs=0.09)
    assert sum("not have happened yet" in n or "not happened yet" in n for n in result.notes) == 2


def test_an_arrival_is_as_likely_as_the_peak_that_it_is():
    output = GAUGE | {
        "numbers": {
            "n": "first_time(at(density, gauge) > 2.2)",
            "top": "max_in_time(at(density, gauge))",
            "first": "smallest(first_time(density > 2.2 and x > 0.5))",
        },
        "exceed": {"ever": "n <= t", "high": "top > 2.2", "anywhere": "first <= t"},
    }
    result = solve(DRIFT, {"output": output})
    chances = result["chances"]
    assert chances["ever"]["probability"] == pytest.approx(chances["high"]["probability"], abs=2e-3)
    assert chances["anywhere"]["low"] < chances["high"]["probability"] < chances["anywhere"]["high"]
    assert not [note for note in result.notes if "after the run" in note]


def test_a_limit_after_the_end_of_the_run_leaves_the_bracket_open():
    """The bump arrives between 0.18 and 0.3."""
    output = GAUGE | {
        "numbers": {"n": CALLS["arrival"].format("at(density, gauge)"), "gap": "n - n"},
        "exceed": {"soon": "n < 0.27", "soon_map": "first_time(density > 1.2) < 0.27"},
    }
    result = solve(DRIFT, {"output": output, "time.end": 0.22})
    exact = (of_the_bump(np.linspace(-1, 1, 2001))["arrival"] < 0.27).mean()
    assert result["chances/soon/probability"] < exact - 0.2
    assert result["chances/soon/low"] < exact < result["chances/soon/high"]
    assert sum("may come after the run" in note for note in result.notes) == 2
    assert not [note for note in result.notes if "Mend" in note]


def test_a_wall_gathers_the_values_of_its_faces():
    numbers = {
        "by_face": "integral(time_integral(pressure), left)",
        "by_force": "-time_integral(force_x(left))",
        "low": "smallest(min_in_time(pressure), left)",
        "lowest": "min_in_time(smallest(pressure, left))",
    }
    result = solve(BLAST, {"output.numbers": numbers, "output.exceed": {}, "initial.velocity": 0.5})
    found = {name: result[f"numbers/{name}/nodes"] for name in numbers}
    np.testing.assert_allclose(found["by_face"], found["by_force"], rtol=1e-12)
    np.testing.assert_allclose(found["low"], found["lowest"], rtol=1e-12)


def test_only_a_condition_on_one_instant_is_said_to_be_at_the_end_time():
    changes = {"output.exceed.now": "pressure > 1.8", "output.exceed.then": "n > 1.8"}
    case = write_case(BLAST, changes | {"output.numbers.n": "at(pressure, gauge)"})
    lines = [line for line in command(case).output.splitlines() if " has " in line]
    ended = {line.split()[0]: "at the end time" in line for line in lines}
    assert ended == {"hit": False, "hard": False, "now": True, "then": True}


@pytest.mark.parametrize("changes", [ERFC, {"method.name": "collocation", "scheme.order": 2}])
def test_tallies_survive_a_restart_and_a_longer_run(changes):
    unbroken = solve(BLAST, changes, output="unbroken.h5")
    solve(BLAST, changes | {"time.max_steps": 9})
    assert_same_bits(solve(BLAST, changes, resume=True), unbroken)
    longer = solve(BLAST, changes | {"time.end": 0.4}, resume=True)
    assert (longer.mean["peak"] >= unbroken.mean["peak"] - 1e-12).all()


@pytest.mark.mpirun
def test_tallies_move_with_their_cells():
    case = write_case(BLAST, ERFC | {"mesh.cells": 200, "parallel.rebalance": 7})
    serial = solve(case)
    assert launch(2, case, "--output", "many.h5", "--set", "time.max_steps=30").status == 75
    assert launch(3, case, "--output", "many.h5", "--resume").status == 0
    assert_same_bits(serial, hpcipm.read_result("many.h5"))


@pytest.mark.parametrize(
    "changes",
    [{"output.fields.low": "min_in_time(pressure)"}, {"output.probes.gauge": 0.5}],
)
def test_a_past_that_was_not_gathered_is_refused(changes):
    solve(BLAST, {"time.max_steps": 9})
    with pytest.raises(hpcipm.InputError, match="must be gathered from time 0"):
        solve(BLAST, changes, resume=True)
    late = changes | {"initial.from": "case.checkpoint.h5", "time.end": 0}
    with pytest.raises(hpcipm.InputError, match="must be gathered from time 0"):
        solve(BLAST, late, output="late.h5")


@pytest.mark.parametrize("method", ["collocation", "ipm"])
def test_a_number_that_is_added_after_a_run_is_taken_at_its_time(method):
    inlet = {"type": "inlet", "total_pressure": "1 + (0.5 + 0.1 * xi) * t", "total_density": 1.2}
    numbers = BLAST["output"]["numbers"] | {"intake": "-mass_flow(left) / t"}
    changes = {"boundary.left": inlet, "initial.pressure": 1, "method.name": method}
    whole = solve(BLAST, changes | {"output.numbers": numbers}, output="whole.h5")
    solve(BLAST, changes)
    added = {"output.numbers": numbers, "initial.from": "case.h5", "time.end": 0}
    late = solve(BLAST, changes | added, output="late.h5")
    assert (late.time, late.step) == (whole.time, whole.step)
    for name in numbers:
        for key in ("mean", "variance"):
            assert late[f"numbers/{name}/{key}"] == pytest.approx(
                whole[f"numbers/{name}/{key}"], rel=1e-3
            )
    np.testing.assert_array_equal(late.mean["peak"], whole.mean["peak"])


def test_a_tally_depends_on_its_own_definitions_alone():
    hot = {"output.fields.hot": "max_in_time(temperature)", "equations.gas_constant": 1}
    solve(BLAST, hot | {"time.max_steps": 9})
    late = {"initial.from": "case.checkpoint.h5", "time.end": 0, "equations.gas_constant": 287}
    with pytest.raises(hpcipm.InputError, match="must be gathered from time 0"):
        solve(BLAST, hot | late, output="late.h5")
    assert solve(BLAST, hot | {"output.probes.e": 0.7}, resume=True).status == "finished"


def test_a_late_number_by_another_method_keeps_the_doubts_of_the_first():
    few = {"method": {"name": "collocation", "nodes": 2}}
    (doubt,) = solve(TUBE, few).notes
    late = few | {"initial.from": "case.h5", "time.end": 0, "method.nodes": 16}
    notes = solve(TUBE, late, output="late.h5").notes
    assert "method.nodes (2 there, 16 here)" in notes[0] and doubt in notes[1]


def test_a_name_of_the_users_may_be_that_of_a_function_over_time():
    output = {"numbers": {"time_integral": "first_time + time_integral(2)"}}
    result = solve(TUBE, {"constants.first_time": 1, "output": output})
    assert result["numbers/time_integral/mean"] == pytest.approx(1 + 2 * result.time)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (["output.fields.f=max_in_time(pressure)", "time.steady=1e-3"], "needs a physical time"),
        (["output.fields.f=first_time(pressure, 1)"], "first_time(CONDITION)"),
        (["output.fields.f=first_time(pressure - 1)"], "gives first_time no condition"),
        (["output.fields.f=max_in_tim(pressure)"], 'mean "max_in_time"'),
        (["output.exceed.c=max_in_time(average(pressure)) > 1"], "Give it a name"),
        (["output.fields.f=time_average(pressure, 5)"], "starts an average at 5"),
        (["output.fields.f=time_average(pressure, xi)"], "depends on xi"),
        (["output.numbers.n=max_in_time(pressure)"], "average(pressure)"),
        (["output.numbers.n=max_in_tim(t)"], 'mean "max_in_time"'),
        (["output.numbers.n=integral(max_in_time(normal_x), left)"], "inside the function"),
        (["output.exceed.hot=T > 300"], "set equations.gas_constant"),
    ],
)
def test_a_bad_function_over_time_gets_one_message(settings, complaint):
    flags = [word for setting in settings for word in ("--set", setting)]
    assert complaint in command("check", write_case(TUBE), *flags).message
