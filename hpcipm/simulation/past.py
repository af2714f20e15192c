"""What a run takes over from an earlier one's way through time."""

import numpy as np

from hpcipm.errors import InputError, listing
from hpcipm.outputs.numbers import Numbers
from hpcipm.problem.problem import Problem
from hpcipm.results.result import Result
from hpcipm.simulation.restart import differences
from hpcipm.uncertainty import Rule

_OF_THE_ERRORS = "random.", "correlation.", "method.", "filter."


def has_same_rows(problem: Problem, space: Rule, old: Result) -> bool:
    """Whether `old` has these cells and nodes."""
    nodes = old["quadrature"].get("nodes", {})
    return (
        old["mesh/fingerprint"].decode() == problem.fingerprint
        and set(nodes) == set(space.values)
        and all(np.array_equal(nodes[name], space.values[name].ravel()) for name in nodes)
        and len(old["basis/element_probabilities"]) == len(space.probabilities)
    )


def inherited_doubts(problem: Problem, old: Result) -> list[str]:
    """For a run that only asks new questions about `old`, and would misjudge its errors."""
    changes = differences(old.case, problem.case)
    if not (found := [text for key, text in changes.items() if key.startswith(_OF_THE_ERRORS)]):
        return []
    return [
        f"{old.path.name} differs in {listing(found)}. The flow still has the errors of that run, "
        "which the brackets and error estimates here leave out. Restore these keys, or run the "
        "case from its start.",
        *(f"In {old.path.name}: {note}" for note in old.notes),
    ]


def check_gathered(problem: Problem, space: Rule, old: Result) -> None:
    """Refuses a function over time that `old` has not gathered, since its past is gone."""
    numbers = Numbers(problem.case, problem.system)
    for group, aggregates in (
        ("restart", numbers.aggregates),
        ("restart/cells", numbers.cell_aggregates),
    ):
        for text, aggregate in aggregates.items():
            if f"{group}/{aggregate.key}" not in old or not has_same_rows(problem, space, old):
                raise InputError(
                    f"{text} must be gathered from time 0, and {old.path} has not done so with the "
                    "same definitions, cells and nodes. Remove it, or run the case from its start."
                )
