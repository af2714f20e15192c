"""Answers over time, such as a peak or an impulse: how they are written, and how they grow."""

import ast
import copy
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Expression
from hpcipm.case.expressions import FUNCTIONS, ExactParser, Tree
from hpcipm.case.margins import margin
from hpcipm.errors import InputError, suggestion
from hpcipm.outputs.definitions import file_key, is_condition

#: Each function's value before the first instant.
_BLANKS = {
    "max_in_time": -np.inf,
    "min_in_time": np.inf,
    "time_integral": 0.0,
    "time_average": 0.0,
    "first_time": np.inf,
}
_USAGES = {"time_average": "FORMULA, START", "first_time": "CONDITION"}
#: The variable for the time of an event that has not happened yet. It is infinite unless given.
NOT_YET = "(not yet)"


class Aggregate(NamedTuple):
    """One call, such as max_in_time(pressure).

    Its *tally* is ... x 2 x nodes: what has been gathered, and the formula's last value.
    """

    function: str
    formula: Expression  # of `first_time`, the condition's margin
    start: float
    key: str  # its name in a file

    def blank(self, *shape: int) -> Floats:
        """A tally for this many rows and nodes."""
        return np.stack([np.full(shape, _BLANKS[self.function]), np.zeros(shape)], axis=-2)

    def gather(self, tally: Floats, now: Floats | float, before: float, time: float) -> None:
        """Add the step from `before` to `time`, over which the formula is taken as linear."""
        total, last = tally[..., 0, :], tally[..., 1, :]
        match self.function:
            case "max_in_time":
                np.maximum(total, now, out=total)
            case "min_in_time":
                np.minimum(total, now, out=total)
            case "first_time":
                if (met := (now > 0) & (total == np.inf)).any():
                    ahead = np.broadcast_to(now, met.shape)[met]
                    total[met] = time - (time - before) * ahead / (ahead - last[met])
            case _ if (length := time - max(before, self.start)) > 0:
                total += length * (now + 0.5 * length / (time - before) * (last - now))
        last[...] = now

    def carrier(self, tally: Floats, time: float) -> Floats:
        """The answer in a form that can be interpolated, in which "not yet" is now."""
        total, last = tally[..., 0, :], tally[..., 1, :]
        if self.function == "time_average":
            return total / (time - self.start) if time > self.start else last
        return np.minimum(total, time) if self.function == "first_time" else total


def just_after(time: float) -> float:
    """The earliest that `NOT_YET` can be."""
    return time * (1 + 1e-9) + 1e-300


def _if_happened(peak: Floats, when: Floats, now: float, not_yet: float) -> Floats:
    """An event has happened where the peak of its margin is positive, also between the nodes."""
    return np.where(peak > 0, np.clip(when, 0, now), not_yet)


class OutputParser(ExactParser):
    """Each call of a function over time becomes a variable, under the text of that call."""

    #: Those that a derived parser adds.
    functions: Sequence[str] = ()

    def __init__(
        self,
        case: Case,
        variables: Collection[str],
        constants: Mapping[str, Expression],
        aggregates: dict[str, Aggregate],
    ) -> None:
        """It adds to `aggregates`, each after those that it uses."""
        super().__init__([*variables, "t"], constants)
        self.case, self._aggregates = case, aggregates

    def tree(self, node: ast.AST, depth: int = 0) -> Tree:
        match node:
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in _BLANKS:
                return self._over_time(ast.unparse(node), name, arguments)
            case ast.Call(func=ast.Name(id=name)) if not (
                name.lower() in FUNCTIONS or name.lower() in self.known
            ):
                choices = suggestion(name, [*self.functions, *_BLANKS, *FUNCTIONS])
                raise InputError(f'uses the unknown function "{name}". {choices[:-1]}')
            case ast.Name(id="T") if "T" not in self.known:  # which must not pass for the time
                raise InputError(f'uses the unknown name "T". {self._remedy("T")}')
        return super().tree(node, depth)

    def part(self, node: ast.expr) -> Expression:
        """An argument, as a formula of its own."""
        inner = copy.copy(self)
        inner.used, inner.guesses = set(), self.guesses
        return inner.expression(ast.unparse(node), inner.tree(node))

    def stand_in(self, text: str) -> str:
        """Makes `text` a variable of the formula."""
        self.variables.add(text)
        self.used.add(text)
        return text

    def _over_time(self, text: str, function: str, arguments: list[ast.expr]) -> Tree:
        if not self.case.course.has_time:
            raise InputError(
                f"uses {function}, which needs a physical time. Remove it, or give time.end in "
                "place of time.steady"
            )
        if not 1 <= len(arguments) <= 1 + (function == "time_average"):
            usage = _USAGES.get(function, "FORMULA")
            raise InputError(f"calls {function} wrongly. Write {function}({usage})")
        formula, *start = map(self.part, arguments)
        if function != "first_time":
            return self._gathered(text, function, formula, self._start(*start) if start else 0.0)
        if not is_condition(self.case, condition := str(formula.source)):
            raise InputError(
                f"gives first_time no condition. Write first_time({condition} > LIMIT)"
            )
        when = self._gathered(text, function, margin(formula))
        peak = self._gathered(f"the margin of {text}", "max_in_time", margin(formula))
        return _if_happened, peak, when, self.stand_in("t"), self.stand_in(NOT_YET)

    def _gathered(self, text: str, function: str, formula: Expression, start: float = 0.0) -> str:
        key = f"over_time/{file_key(self.case, text)}"
        self._aggregates[text] = Aggregate(function, formula, start, key)
        return self.stand_in(text)

    def _start(self, formula: Expression) -> float:
        if formula.variables:
            raise InputError(
                f"starts an average at a time that depends on {min(formula.variables)}. "
                "Give a number, or a formula of constants"
            )
        start, end = float(formula({})), self.case.time.end or 0.0
        if start < 0 or (start >= end > 0):
            raise InputError(
                f"starts an average at {start:g}, but the run goes from 0 to {end:g}. "
                "Start it within that time"
            )
        return start
