"""The arithmetic of case files. It is parsed into a tree of numpy functions and never run."""

import ast
import unicodedata
from collections import ChainMap
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case.syntax import CHOICE, MISSING_TIMES, syntax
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

#: A number, a variable's name, or (function, *operands).
Tree = float | str | tuple[Any, ...]
#: The value of each name. Arrays broadcast against each other.
Variables = Mapping[str, Floats | float]
#: A name as it is written, and the one in another letter case for which it was taken.
Guess = tuple[str, str]

#: What the output quantities are called on paper.
_SYMBOLS = {
    **{"rho": "density", "p": "pressure", "P": "pressure", "T": "temperature", "h": "depth"},
    **{"u": "velocity_x", "v": "velocity_y", "w": "velocity_z", "M": "mach", "Ma": "mach"},
}


def _evaluate(tree: Tree, variables: Variables) -> Floats | float:
    if isinstance(tree, tuple):
        with np.errstate(all="ignore"):  # `where` evaluates both branches
            return np.asarray(tree[0](*(_evaluate(t, variables) for t in tree[1:])), dtype=float)
    return variables[tree] if isinstance(tree, str) else tree


class Parser:
    """Its errors continue a sentence about the formula."""

    #: Whether a name in the wrong letter case is refused, or taken for the one that it resembles.
    exact = False

    def __init__(self, variables: Collection[str], constants: Mapping[str, "Expression"]) -> None:
        self.variables, self.constants = list(variables), constants
        names = (*variables, *constants)
        self.known = {unicodedata.normalize("NFKC", name): name for name in names}
        self.used: set[str] = set()
        self.guesses: set[Guess] = set()

    def parse(self, key: str, source: object) -> "Expression":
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

    def expression(self, source: str | float, tree: Tree) -> "Expression":
        """`tree` is what this parser has made of `source`."""
        constants = self.constants
        used = [constants[name] for name in self.used if name in constants]
        needed = self.used.union(*(dict(constant.constants) for constant in used))
        free = (self.used - set(constants)).union(*(constant.variables for constant in used))
        if missing := free - set(self.variables):
            raise InputError(f"depends on {min(missing)}, which is unknown here. Remove it")
        definitions = tuple((name, constants[name].tree) for name in constants if name in needed)
        guesses = self.guesses.union(*(constant.guesses for constant in used))
        return Expression(source, tree, definitions, frozenset(free), frozenset(guesses))

    def tree(self, node: ast.AST, depth: int = 0) -> Tree:
        if depth > MAX_DEPTH:
            raise RecursionError

        def apply(function: Callable[..., Floats], *operands: ast.AST) -> Tree:
            tree = (function, *(self.tree(operand, depth + 1) for operand in operands))
            constant = all(isinstance(operand, float) for operand in tree[1:])
            return _finite(_evaluate(tree, {})) if constant else tree

        match node:
            case ast.Constant(value=int() | float() as number):
                return _finite(number)
            case ast.Name(id=name):
                return self._variable(name)
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.BoolOp(op=op, values=[first, *rest]):
                others = rest[0] if len(rest) == 1 else ast.BoolOp(op, rest)
                return apply(_OPERATORS[type(op)], first, others)
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return apply(_OPERATORS[type(op)], left, right)
            case ast.Compare(left=left, ops=[op, _, *_] as ops, comparators=[middle, *rest]):
                head, tail = ast.Compare(left, [op], [middle]), ast.Compare(middle, ops[1:], rest)
                return apply(np.logical_and, head, tail)
            case ast.Call(func=ast.Name(id=name)) if (
                name in (*self.known, "pi") and name.lower() not in FUNCTIONS
            ):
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

    def _variable(self, name: str) -> Tree:
        alike = [known for known in self.known if known.lower() == name.lower()]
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
    constants: tuple[tuple[str, Tree], ...] = field(repr=False, compare=False)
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
            known[name] = _evaluate(tree, known)
        return _evaluate(self.tree, known)
