"""The values of the names in some formulas, each worked out when it is first asked for."""

from collections.abc import Callable, Iterable, Mapping

from hpcipm.arrays import Floats
from hpcipm.case import Expression
from hpcipm.case.expressions import Variables


class Scope(dict[str, Floats | float]):
    """A name is `known`, or has one of the `formulas`, or else `source` gives it."""

    def __init__(
        self, known: Variables, formulas: Mapping[str, Expression], source: Callable[[str], Floats]
    ) -> None:
        super().__init__(known)
        self._formulas, self.source = formulas, source

    def __missing__(self, name: str) -> Floats | float:
        waiting = [name]  # and no recursion, since a chain of formulas may be long
        while waiting:
            formula = self._formulas.get(last := waiting[-1])
            used = formula.variables if formula else ()
            if needed := [each for each in used if each in self._formulas and each not in self]:
                waiting += needed
            elif waiting.pop() not in self:
                self[last] = formula(self) if formula else self.source(last)
        return self[name]


def names_behind(wanted: Iterable[Expression], formulas: Mapping[str, Expression]) -> set[str]:
    """All that `wanted` use, directly or through `formulas`."""
    found, waiting = set[str](), list(wanted)
    for formula in waiting:
        waiting += [formulas[name] for name in formula.variables - found if name in formulas]
        found |= formula.variables
    return found
