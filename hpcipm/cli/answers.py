"""The numbers that a case asked for, as the last lines of a run."""

from collections.abc import Mapping

from hpcipm.cli.printing import say, say_fact
from hpcipm.errors import listing
from hpcipm.names import user_name
from hpcipm.outputs.answers import Answers, plus_minus

_MOST_INPUTS = 5


def say_answers(answers: Answers) -> None:
    if answers:
        uncertain = any(found.get("variance") for found in answers.values())
        say("Numbers, as mean ± standard deviation:" if uncertain else "Numbers:")
    for path, found in answers.items():
        name = user_name(path.partition("/")[2])
        if "probability" in found:
            error = _standard_error(found, "standard_error", "standard error")
            if error and found["probability"] in (0, 1):
                error = " among the samples"
            say_fact(name, f"has the probability {found['probability']:.3g}{error}")
            continue
        mean = found["mean"]
        value = plus_minus(mean, found["variance"]) if "resolution" in found else f"{mean:.6g}"
        levels = [
            f"{100 * float(p):g}% below {q:.6g}" for p, q in _group(found, "quantile").items()
        ]
        error = _standard_error(found, "standard_error/mean", "the mean's standard error is")
        say_fact(name, listing([value + error, *levels]))
        shares = sorted(_group(found, "sobol_total").items(), key=lambda item: -item[1])
        if len(shares) > 1 and shares[0][1]:
            leading = [f"{key} {s:.0%}" for key, s in shares[:_MOST_INPUTS] if s >= 0.005]
            say_fact("", f"total Sobol indices: {listing(leading)}")


def _group(found: Mapping[str, float], group: str) -> dict[str, float]:
    return {k.partition("/")[2]: v for k, v in found.items() if k.startswith(f"{group}/")}


def _standard_error(found: Mapping[str, float], key: str, label: str) -> str:
    return f" ({label} {found[key]:.2g})" if key in found else ""
