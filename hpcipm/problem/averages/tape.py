"""Formulas as one list of operations, in which only a switch can jump or bend.

There are two switches, `step` and `floor`. A switch's value is its *branch*. With all branches
held fixed, the formulas are smooth.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case.expressions import Expression, Tree, Variables

Function = Callable[..., Any]


def step(a: Floats) -> Floats:
    return np.greater(a, 0).astype(float)


def larger(first_is: Floats, a: Floats, b: Floats) -> Floats:
    """A `where` that is known to choose the maximum, and so has tighter bounds."""
    return np.where(first_is, a, b)


def upper_angle(y: Floats, x: Floats) -> Floats:
    return np.arctan2(abs(y), x)


SWITCHES = (step, np.floor)


class Operation(NamedTuple):
    function: Any  # None for a coordinate, or for what is the same everywhere
    operands: tuple[int, ...] = ()  # their places on the tape
    axes: frozenset[int] = frozenset()  # on which it depends
    varies: bool = False  # even with all branches fixed


class Tape:
    """The coordinates come first. What the formulas share is on it once."""

    def __init__(self, formulas: Iterable[Expression], dimension: int, inputs: Variables) -> None:
        self.operations = [Operation(None, (), frozenset([k]), True) for k in range(dimension)]
        #: By place, what is the same everywhere: a number, or one for each node.
        self.uniform: dict[int, Floats] = {}
        self._places: dict[object, int] = {}
        self._recorded: dict[int, int] = {}  # a tree may share its branches
        self._truths: set[int] = set()  # the places that can only be 0 or 1
        names = {name: self._uniform(name, value) for name, value in inputs.items()}
        names |= dict(zip("xyz", range(dimension), strict=False), t=self._number(0.0))
        self.outputs = []
        with np.errstate(all="ignore"):
            for formula in formulas:
                known = dict(names)
                for name, tree in formula.constants:
                    known[name] = self._record(tree, known)
                self.outputs.append(self._record(formula.tree, known))
        self.nodes = max(values.size for values in self.uniform.values())
        self.axes = frozenset[int]().union(*(self.operations[k].axes for k in self.outputs))
        self.order = self.needed_for(self.outputs)
        self.switches = [k for k in self.order if self.operations[k].function in SWITCHES]

    def needed_for(self, targets: Iterable[int], known: Iterable[int] = ()) -> list[int]:
        """The places of the operations to carry out, in order."""
        needed, known = set(targets), set(known)
        for place in range(max(needed), -1, -1):
            if place in needed and place not in known:
                needed.update(self.operations[place].operands)
        return [k for k in sorted(needed - known) if self.operations[k].function]

    def run(
        self,
        order: Sequence[int],
        values: dict[int, Any],
        apply: Callable[[int, list[Any]], Any],
        kept: Iterable[int],
    ) -> None:
        """Adds `apply(place, operands)` to `values`, and drops what is spent and not `kept`."""
        last_use = {k: place for place in order for k in self.operations[place].operands}
        last_use |= dict.fromkeys(kept, -1)
        with np.errstate(all="ignore"):
            for place in order:
                operands = self.operations[place].operands
                values[place] = apply(place, [values[k] for k in operands])
                for spent in {k for k in operands if last_use[k] == place}:
                    del values[spent]

    def uniform_for(
        self, order: Sequence[int], targets: Iterable[int], nodes: Integers
    ) -> dict[int, Floats]:
        """The uniform values that `order` and `targets` need, at `nodes`."""
        used = {k for place in order for k in self.operations[place].operands}.union(targets)
        return {k: v[nodes] if v.ndim else v for k, v in self.uniform.items() if k in used}

    def evaluate(
        self,
        targets: Sequence[int],
        points: Sequence[Floats] | Floats,
        nodes: Integers,
        branches: Floats | None = None,
    ) -> Floats:
        """Targets x ..., for `points` of dimension x ... and `nodes` along the last axis.

        `branches` has a row for each switch, which follows its argument only where that is NaN.
        """
        held = {} if branches is None else dict(zip(self.switches, branches, strict=True))
        fixed = {place: row for place, row in held.items() if not np.isnan(row).any()}

        def apply(place: int, operands: list[Floats]) -> Floats:
            value = self.operations[place].function(*operands)
            return np.where(np.isnan(held[place]), value, held[place]) if place in held else value

        order = self.needed_for(targets, fixed)
        values = dict(enumerate(points)) | self.uniform_for(order, targets, nodes) | fixed
        self.run(order, values, apply, targets)
        result = np.empty((len(targets), *np.broadcast_shapes(points[0].shape, nodes.shape)))
        for row, place in zip(result, targets, strict=True):
            row[...] = values[place]
        return result

    def _record(self, tree: Tree, names: Mapping[str, int]) -> int:
        if isinstance(tree, tuple):
            if id(tree) not in self._recorded:
                operands = (self._record(part, names) for part in tree[1:])
                self._recorded[id(tree)] = self._apply(tree[0], *operands)
            return self._recorded[id(tree)]
        return names[tree] if isinstance(tree, str) else self._number(tree)

    def _number(self, value: float) -> int:
        return self._uniform(value, value)

    def _uniform(self, key: object, value: Floats | float) -> int:
        place = self._place(key, Operation(None))
        self.uniform[place] = np.asarray(value, dtype=float)
        return place

    def _place(self, key: object, operation: Operation) -> int:
        if key not in self._places:
            self._places[key] = len(self.operations)
            self.operations.append(operation)
        return self._places[key]

    def _apply(self, function: Function, *operands: int) -> int:
        key, parts = (function, operands), [self.operations[k] for k in operands]
        if all(k in self.uniform for k in operands):
            return self._uniform(key, function(*(self.uniform[k] for k in operands)))
        if (place := self._as_truth(function, *operands)) is not None:
            self._truths.add(place)
            return place
        if (place := self._rewritten(function, *operands)) is not None:
            return place
        axes = frozenset[int]().union(*(part.axes for part in parts))
        varies = function not in SWITCHES and any(part.varies for part in parts)
        return self._place(key, Operation(function, operands, axes, varies))

    def _truth(self, a: int) -> int:
        return a if a in self._truths else self._apply(np.not_equal, a, self._number(0.0))

    def _as_truth(self, function: Function, a: int, b: int = -1, *_: int) -> int | None:
        """A comparison or a logical operation, in terms of steps."""
        do, truth = self._apply, self._truth
        match function:
            case np.greater:
                return do(step, do(np.subtract, a, b))
            case np.less:
                return do(np.greater, b, a)
            case np.greater_equal:
                return do(np.logical_not, do(np.less, a, b))
            case np.less_equal:
                return do(np.logical_not, do(np.greater, a, b))
            case np.not_equal:
                return do(np.logical_or, do(np.less, a, b), do(np.greater, a, b))
            case np.equal:
                return do(np.logical_not, do(np.not_equal, a, b))
            case np.logical_not:
                return do(np.subtract, self._number(1.0), truth(a))
            case np.logical_and:
                return do(np.multiply, truth(a), truth(b))
            case np.logical_or:
                return do(np.where, truth(a), self._number(1.0), truth(b))
        return None

    def _rewritten(
        self, function: Function, a: int, b: int = -1, c: int = -1, *_: int
    ) -> int | None:
        """A function that hides a switch, or that others express with bounds as tight."""
        do, zero = self._apply, self._number(0.0)
        match function:
            case np.where if (condition := self._truth(a)) != a and a not in self.uniform:
                return do(np.where, condition, b, c)
            case np.maximum:
                return do(larger, do(np.greater, a, b), a, b)
            case np.minimum:
                return do(np.negative, do(np.maximum, do(np.negative, a), do(np.negative, b)))
            case np.clip:
                return do(np.minimum, do(np.maximum, a, b), c)
            case np.abs:
                return do(larger, do(np.greater, a, zero), a, do(np.negative, a))
            case np.sign:
                return do(np.subtract, do(np.greater, a, zero), do(np.less, a, zero))
            case np.ceil:
                return do(np.negative, do(np.floor, do(np.negative, a)))
            case np.mod:
                return do(np.subtract, a, do(np.multiply, b, do(np.floor, do(np.divide, a, b))))
            case np.arctan2:
                angle = do(upper_angle, a, b)
                return do(np.where, do(np.less, a, zero), do(np.negative, angle), angle)
            case np.tan:
                return do(np.divide, do(np.sin, a), do(np.cos, a))
            case np.divide:
                return do(np.multiply, a, do(np.reciprocal, b))
            case np.multiply if a == b:
                return do(np.square, a)
            case np.power if b == self._number(2.0):
                return do(np.square, a)
            case np.power if self.operations[b].varies:
                return do(np.exp, do(np.multiply, b, do(np.log, a)))
        return None
