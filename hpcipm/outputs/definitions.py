"""What the names in `[output]` stand for, beside the flow."""

import hashlib
import re

from hpcipm.case import Case, Expression
from hpcipm.case.constants import names_in


def definitions(case: Case) -> dict[str, Expression]:
    """The constants, after those parameters of the equations that no name of the user's hides."""
    taken = {name.lower() for name in (*case.random, *case.constants, *case.parameters)}
    numbers = {
        key: Expression.parse(key, value, (), {})
        for key, value in vars(case.equations).items()
        if isinstance(value, float)
    }
    gas = {"gas_constant": case.gas_constant} if case.gas_constant else {}
    parameters = {
        key: value
        for key, value in (numbers | {**case.coefficients} | gas).items()
        if key not in taken
    }
    return {**case.constants, **parameters}


def sources_behind(case: Case, text: str) -> dict[str, str]:
    """The definition of each name and probe that `text` uses, directly or not."""
    output, found, waiting = case.output, dict[str, str](), [text]
    sources = {"temperature": case.gas_constant.source} if case.gas_constant else {}
    sources |= {name: each.source for name, each in definitions(case).items()}
    sources |= {**output.fields, **output.numbers}
    for source in waiting:
        for name, place in output.probes.items():
            if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", source):
                found[f"probe {name}"] = str(place)
        for name in set(names_in(source)).intersection(sources).difference(found):
            found[name] = str(sources[name])
            waiting.append(found[name])
    return found


def is_condition(case: Case, text: str) -> bool:
    """Whether a comparison has a part in it."""
    return bool(re.search("[<>=]", " ".join([text, *sources_behind(case, text).values()])))


def file_key(case: Case, text: str) -> str:
    """A name for a part of a formula, which changes with any definition that it depends on."""
    behind = sorted(sources_behind(case, text).items())
    return hashlib.sha256(repr((text, behind)).encode()).hexdigest()[:16]
