"""The numbers and the chances that a case asked for, as the last lines of a run."""

import math
from collections.abc import Mapping

from hpcipm.cli.printing import say, say_fact
from hpcipm.errors import listing
from hpcipm.names import user_name
from hpcipm.outputs.answers import at_instant, plus_minus
from hpcipm.outputs.numbers import Numbers
from hpcipm.problem.problem import Problem
from hpcipm.simulation.observer import Summary

_MOST_INPUTS = 5
_WIDE = 0.5  # a quantile's bracket is shown from this many standard deviations


def say_answers(summary: Summary, problem: Problem) -> None:
    numbers = Numbers(problem.case, problem.system)

    def when(condition: str) -> str:
        is_momentary = problem.case.course.has_time and numbers.is_momentary(condition)
        return f" {at_instant(not summary.reason)}" * is_momentary

    for name, peak in summary.peaks.items():
        say_fact(name, f"has a probability of up to {peak:.3g} in a cell{when(name)}")
    if summary.answers:
        uncertain = any(found.get("variance") for found in summary.answers.values())
        say("Numbers, as mean ± standard deviation:" if uncertain else "Numbers:")
    for path, found in summary.answers.items():
        name = user_name(path.partition("/")[2])
        if "probability" in found:
            chance = f"{found['probability']:.3g}{when(name)}{_bracket(found)}"
            say_fact(name, f"has the probability {chance}")
        else:
            _say_number(name, found)


def _say_number(name: str, found: Mapping[str, float]) -> None:
    mean = found["mean"]
    value = plus_minus(mean, found["variance"]) if "resolution" in found else f"{mean:.6g}"
    if error := found.get("standard_error/mean"):
        value += f" (the mean's standard error is {error:.2g})"
    say_fact(name, listing([value, *(_quantile(found, p) for p in _group(found, "quantile"))]))
    shares = sorted(_group(found, "sobol_total").items(), key=lambda item: -item[1])
    if len(shares) > 1 and shares[0][1]:
        leading = [f"{key} {s:.0%}" for key, s in shares[:_MOST_INPUTS] if s >= 0.005]
        say_fact("", f"total Sobol indices: {listing(leading)}")


def _quantile(found: Mapping[str, float], level: str) -> str:
    value, low, high = (found[f"quantile{end}/{level}"] for end in ("", "_low", "_high"))
    text = f"{100 * float(level):g}% below {value:.6g}"
    if not high - low > _WIDE * math.sqrt(found["variance"]) > 1e-6 * abs(value):
        return text
    if math.isinf(low) or math.isinf(high):
        return f"{text} (not resolved)"
    return f"{text} (between {low:.4g} and {high:.4g})"


def _bracket(found: Mapping[str, float]) -> str:
    """Rounded outwards, so that what is printed still holds the truth."""
    if not found["low"] < found["high"]:
        return ""
    unit = 10.0 ** (math.floor(math.log10(found["high"])) - 2)
    low, high = math.floor(found["low"] / unit) * unit, math.ceil(found["high"] / unit) * unit
    return f", and it lies between {low:.3g} and {min(high, 1):.3g} on this mesh"


def _group(found: Mapping[str, float], group: str) -> dict[str, float]:
    return {k.partition("/")[2]: v for k, v in found.items() if k.startswith(f"{group}/")}
