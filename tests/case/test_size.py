"""Reading a case takes work in proportion to its size. The work is counted, and not timed."""

import cProfile
import pstats

import numpy as np
import pytest
from support.cases import TUBE, solve, write_case
from support.commands import command

import hpcipm
from hpcipm.case import Expression
from hpcipm.case.margins import margin
from hpcipm.case.schema import JointDistribution


def nested(inner, depth):
    return "(0 < " * depth + inner + " < 2)" * depth


def calls_of_check(overrides):
    case, profile = write_case(TUBE, overrides), cProfile.Profile()
    assert profile.runcall(command, "check", case).status == 0
    return pstats.Stats(profile).total_calls


@pytest.mark.parametrize(
    "sized",
    [
        lambda n: {"initial.density": f"1 + {nested('x', n)}"},
        lambda n: {"output.exceed.odd": nested("density", n)},
        lambda n: {"output.numbers": {f"n{k}": f"integral({k} * x)" for k in range(20 * n)}},
        lambda n: {"output.fields": {f"f{k}": f"f{k - 1}" if k else "x" for k in range(20 * n)}},
        lambda n: {f"constants.c{k}": "pi" for k in range(50 * n)},
        lambda n: {f"constants.c{k + 1}": f"c{k} + 1" for k in range(50 * n)} | {"constants.c0": 0},
        lambda n: {
            **{f"constants.c{k + 1}": f"c{k} and c{k}" for k in range(n)},
            "constants.c0": "x < 0.5",
            "output.fields.when": f"first_time(c{n} and density > 0)",
        },
    ],
)
def test_twice_the_text_takes_twice_the_work(sized):
    _, small, middle, large = (calls_of_check(sized(n)) for n in (1, 1, 8, 15))
    assert large - middle < 1.5 * (middle - small) + 1000


def test_a_long_chain_of_fields_has_its_value():
    fields = {f"f{k}": f"f{k - 1} + 1" if k else "x" for k in range(300)}
    keys = {"output.fields": fields, "output.numbers.last": "average(f299)", "time.end": 0}
    result = solve(TUBE, keys | {"method.name": "collocation"})
    assert result["numbers/last/mean"] == pytest.approx(299.5)


def test_a_chain_of_comparisons_is_right_at_any_depth():
    x = np.array([-1.0, 0.5, 3.0])
    formula = Expression.parse("", nested("x + 0", 30), ["x"], {})
    assert formula({"x": x}).tolist() == [0, 1, 0]
    assert (margin(formula)({"x": x}) > 0).tolist() == [False, True, False]
    assert Expression.parse("", "-2 < x * 1 <= 2 * x < 5", ["x"], {})({"x": x}).tolist() == [
        0,
        1,
        0,
    ]


@pytest.mark.parametrize(
    "inputs",
    [
        dict.fromkeys((f"a{k}" for k in range(5000)), TUBE["random"]["xi"]),
        {
            "a0": TUBE["random"]["xi"],
            "a1": {"distribution": "field", "std": 1, "length": 1, "modes": 100},
        },
    ],
)
def test_too_many_inputs_are_refused_before_their_correlation(inputs, monkeypatch):
    monkeypatch.setattr(JointDistribution, "__init__", None)
    with pytest.raises(hpcipm.InputError, match="the limit is 100"):
        hpcipm.load_case(TUBE, {"random": inputs, "correlation.a0.a1": 0.1})
