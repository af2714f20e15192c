"""What a formula becomes once it is parsed, and how that is evaluated."""

import functools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, Protocol

import numpy as np

from hpcipm.arrays import Floats

#: A number, a variable's name, or (function, *operands).
Tree = float | str | tuple[Any, ...]
#: The value of each name. Arrays broadcast against each other.
Variables = Mapping[str, Floats | float]


class Shared(tuple[Any, ...]):
    """A branch that stands in several places of a tree. Whoever walks the tree takes it once."""


def shared(tree: Tree) -> Tree:
    return Shared(tree) if type(tree) is tuple else tree


def evaluate(tree: Tree, variables: Variables) -> Floats | float:
    with np.errstate(all="ignore"):  # `where` evaluates both branches
        return _evaluate(tree, variables, {})


def _evaluate(tree: Tree, variables: Variables, done: dict[int, Floats]) -> Floats | float:
    if not isinstance(tree, tuple):
        return variables[tree] if isinstance(tree, str) else tree
    if (value := done.get(id(tree))) is None:
        value = np.asarray(tree[0](*(_evaluate(t, variables, done) for t in tree[1:])), dtype=float)
        if isinstance(tree, Shared):
            done[id(tree)] = value
    return value


class Definition(Protocol):
    @property
    def tree(self) -> Tree: ...

    @property
    def constants(self) -> Any: ...


class Needed:
    """The names and the trees of the constants behind a formula, in the order of their table.

    They are gathered only when asked for, or a long chain of constants would take quadratic time.
    """

    def __init__(self, table: Mapping[str, Definition], direct: Collection[str]) -> None:
        self._table, self.direct = table, direct

    @functools.cached_property
    def _items(self) -> list[tuple[str, Tree]]:
        found, waiting = set(self.direct), list(self.direct)
        for name in waiting:
            new = set(getattr(self._table[name].constants, "direct", ())) - found
            found |= new
            waiting += new
        return [(name, each.tree) for name, each in self._table.items() if name in found]

    def __iter__(self) -> Iterator[tuple[str, Tree]]:
        return iter(self._items)
