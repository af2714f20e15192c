"""The arithmetic of case files. It is parsed into a tree of numpy functions and never run."""

import ast
import functools
import itertools
import unicodedata
from collections import ChainMap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.syntax import CHOICE, MISSING_TIMES, syntax
from hpcipm.case.trees import Needed, evaluate, shared
from hpcipm.case.trees import Tree as Tree
from hpcipm.case.trees import Variables as Variables
from hpcipm.errors import InputError, suggestion

MAX_DEPTH = 100
_LARGEST = float(np.finfo(float).max)

_NUMPY_NAMES = (
    "abs sign floor ceil sqrt exp log log10 sin cos tan sinh cosh tanh arcsin arccos "
    "arctan arctan2 hypot radians degrees minimum maximum where clip"
)
FUNCTIONS: dict[str, Callable[..., Floats]] = {
    **{name: getattr(np, name) for name in _NUMPY_NAMES.split()},
    "ln": np.log,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
}
_OPERATORS: dict[type, Callable[..., Floats]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}

#: A name as it is written, and the one in another letter case for which it was taken.
Guess = tuple[str, str]

#: What the output quantities are called on paper.
_SYMBOLS = {
    **{"rho": "density", "p": "pressure", "P": "pressure", "T": "temperature", "h": "depth"},
    **{"u": "velocity_x", "v": "velocity_y", "w": "velocity_z", "M": "mach", "Ma": "mach"},
}


def _as_parsed(name: str) -> str:
    return name if name.isascii() else unicodedata.normalize("NFKC", name)


class Parser:
    """Its errors continue a sentence about the formula."""

    #: Whether a name in the wrong letter case is refused, or taken for the one that it resembles.
    exact = False

    def __init__(self, variables: Collection[str], constants: Mapping[str, "Expression"]) -> None:
        self.variables, self.constants = set(variables), constants
        self.known = {_as_parsed(name): name for name in (*variables, *constants)}
        self.used: set[str] = set()
        self.guesses: set[Guess] = set()

    def learn(self, name: str) -> None:
        """Of a constant that has been added to the table. One parser can then read them all."""
        self._by_lower_case.setdefault(_as_parsed(name).lower(), []).append(_as_parsed(name))
        self.known[_as_parsed(name)] = name

    @functools.cached_property
    def _by_lower_case(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for name in self.known:
            found.setdefault(name.lower(), []).append(name)
        return found

    def parse(self, key: str, source: object) -> "Expression":
        self.used, self.guesses = set(), set()
        if isinstance(source, bool) or not isinstance(source, str | int | float | np.number):
            raise InputError(f"{key} is {source!r:.60}. Give a number, or a formula in quotes.")
        source = source.item() if isinstance(source, np.number) else source
        shown = f'{key} = "{source}"' if len(str(source)) < 80 else key
        try:
            if isinstance(source, str):
                return self.expression(source, self.tree(syntax(source)))
            return self.expression(number := _finite(source), number)
        except InputError as error:
            raise InputError(f"{shown} {error}.") from None
        except (RecursionError, MemoryError):
            raise InputError(f"{key} is nested too deeply. Move parts to [constants].") from None

    def define(self, table: str, name: str, source: object) -> "Expression":
        """The formula of a name that is known, but not to itself."""
        self.known.pop(_as_parsed(name), None)
        formula = self.parse(f"{table}.{name}", source)
        self.known[_as_parsed(name)] = name
        return formula

    def expression(self, source: str | float, tree: Tree) -> "Expression":
        """`tree` is what this parser has made of `source`."""
        used = {name: self.constants[name] for name in self.used if name in self.constants}
        free = (self.used - set(used)).union(*(constant.variables for constant in used.values()))
        if missing := free - self.variables:
            raise InputError(f"depends on {min(missing)}, which is unknown here. Remove it")
        definitions = Needed(self.constants, tuple(used)) if used else ()
        guesses = self.guesses.union(*(constant.guesses for constant in used.values()))
        return Expression(source, tree, definitions, frozenset(free), frozenset(guesses))

    def tree(self, node: ast.AST, depth: int = 0) -> Tree:
        if depth > MAX_DEPTH:
            raise RecursionError

        def apply(function: Callable[..., Floats], *operands: ast.AST) -> Tree:
            return _folded(function, *(self.tree(operand, depth + 1) for operand in operands))

        match node:
            case ast.Constant(value=int() | float() as number):
                return _finite(number)
            case ast.Name(id=name):
                return self.variable(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=[first, *rest]):
                others = rest[0] if len(rest) == 1 else ast.BoolOp(op, rest)
                return apply(_OPERATORS[type(op)], first, others)
            case ast.Compare(left=left, ops=ops, comparators=others) if all(
                type(op) in _OPERATORS for op in ops
            ):
                return self._chain([left, *others], ops, depth)
            case ast.Call(func=ast.Name(id=name)) if (
                name in self.known or name == "pi"
            ) and name.lower() not in FUNCTIONS:
                raise InputError(MISSING_TIMES)
            case ast.Call(func=ast.Constant() | ast.BinOp() | ast.Call()):
                raise InputError(MISSING_TIMES)
            case ast.Call(func=ast.Attribute(attr=name)) if name.lower() in FUNCTIONS:
                raise InputError(f"names a library. Write {name}(...) alone")
            case ast.IfExp():
                raise InputError(CHOICE)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return apply(_function(name, len(arguments)), *arguments)
            case ast.BinOp(op=ast.BitAnd() | ast.BitOr()) | ast.UnaryOp(op=ast.Invert()):
                raise InputError("uses &, | or ~. Write and, or and not instead")
            case ast.Tuple():
                raise InputError("has a comma outside a function. Write decimals with a point")
        raise InputError(
            "is more than a formula. Use only numbers, variables, arithmetic, comparisons, "
            "and, or, not, and functions such as where(condition, a, b)"
        )

    def _chain(self, nodes: list[ast.expr], ops: list[ast.cmpop], depth: int) -> Tree:
        """In a < b < c, both comparisons share b."""
        first, *middle, last = (self.tree(node, depth + len(ops)) for node in nodes)
        pairs = itertools.pairwise([first, *map(shared, middle), last])
        *links, tree = (
            _folded(_OPERATORS[type(op)], *pair) for op, pair in zip(ops, pairs, strict=True)
        )
        for link in reversed(links):
            tree = _folded(np.logical_and, link, tree)
        return tree

    def variable(self, name: str) -> Tree:
        alike = [] if name in self.known else self._by_lower_case.get(name.lower(), [])
        if name == "t" and name not in self.known:
            raise InputError("uses the time t, which is unknown here. Remove it")
        if name in self.known or (len(alike) == 1 and not self.exact):
            found = self.known[name if name in self.known else alike[0]]
            self.used.add(found)
            if name not in self.known:
                self.guesses.add((name, found))
            return found
        if name.lower() == "pi":
            return np.pi
        if name.lower() in FUNCTIONS:
            raise InputError(f"uses the function {name} without brackets. Write {name}(...)")
        if name == "e":
            raise InputError('uses the unknown name "e". Write exp(x) for e^x')
        raise InputError(f'uses the unknown name "{name}". {self._remedy(name)}')

    def _remedy(self, name: str) -> str:
        meant = _SYMBOLS.get(name, name)
        if meant in self.known:
            return f'Did you mean "{meant}"? Otherwise define it in [constants]'
        if meant == "temperature" and "pressure" in self.known and "mach" not in self.known:
            return "It is not known here. Write pressure / (R * density), with your gas constant R"
        if meant == "temperature" and "pressure" in self.known:
            return "For the temperature, set equations.gas_constant and write temperature"
        return suggestion(name, [*self.known.values(), "pi"])[:-1]


class ExactParser(Parser):
    exact = True


def _folded(function: Callable[..., Floats], *operands: Tree) -> Tree:
    tree = (function, *operands)
    return _finite(evaluate(tree, {})) if all(isinstance(x, float) for x in operands) else tree


def _finite(number: Floats | float) -> float:
    if not -_LARGEST <= number <= _LARGEST:
        raise InputError("has a part that is infinite or not a number. Use finite values")
    return float(number)


def _function(name: str, count: int) -> Callable[..., Floats]:
    if name.lower() not in FUNCTIONS:
        raise InputError(f'uses the unknown function "{name}". {suggestion(name, FUNCTIONS)[:-1]}')
    function = FUNCTIONS[name.lower()]
    expected = getattr(function, "nin", 3)
    if count != expected:
        raise InputError(f"gives {name} {count} values, but it takes {expected}. Check the commas")
    return function


@dataclass(frozen=True)
class Expression:
    """A number, or a formula together with the constants that it needs."""

    source: str | float
    tree: Tree = field(repr=False, compare=False)
    constants: Iterable[tuple[str, Tree]] = field(repr=False, compare=False)
    variables: frozenset[str] = field(repr=False, compare=False)
    guesses: frozenset[Guess] = field(default=frozenset(), repr=False, compare=False)

    @staticmethod
    def parse(
        key: str, source: object, variables: Collection[str], constants: Mapping[str, "Expression"]
    ) -> "Expression":
        return Parser(variables, constants).parse(key, source)

    def __call__(self, variables: Variables) -> Floats | float:
        known: Any = ChainMap({}, variables) if self.constants else variables  # type: ignore[arg-type]
        for name, tree in self.constants:
            known[name] = evaluate(tree, known)
        return evaluate(self.tree, known)
