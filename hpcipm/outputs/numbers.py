"""The formulas of `output.numbers`, which reduce the flow to one value at each node."""

import ast
import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Expression
from hpcipm.case.constants import in_order_of_use
from hpcipm.case.expressions import FUNCTIONS, ExactParser, Tree, Variables
from hpcipm.case.inputs import check_name
from hpcipm.equations import System
from hpcipm.errors import InputError, suggestion
from hpcipm.outputs.formulas import AXES, cell_variables, definitions, is_about_numbers

_OF_A_FORMULA = ("integral", "average", "largest", "smallest")
_USAGES = {
    **dict.fromkeys(_OF_A_FORMULA, "FORMULA) or {}(FORMULA, BOUNDARY"),
    "at": "FORMULA, PROBE",
    "thrust": "BOUNDARY, AMBIENT_PRESSURE",
}


class Reduction(NamedTuple):
    """One call, such as force_x(wing) or average(pressure, exit)."""

    function: str
    formula: Expression | None  # None for what the scheme's flux gives
    places: tuple[str, ...]  # boundaries or a probe; none for the whole domain


def _boundary_functions(system: System) -> list[str]:
    """On a body of revolution, the forces across the axis and all moments cancel."""
    if "momentum" not in system.conserved_names:
        return ["mass_flow", "area"]
    forces = "x" if system.revolved else AXES[: system.dimension]
    moments = "" if system.revolved else ("", "z", "xyz")[system.dimension - 1]
    return [
        *(f"force_{axis}" for axis in forces),
        *(f"moment_{axis}" for axis in moments),
        *["energy_flow"] * ("energy" in system.conserved_names),
        *("mass_flow", "thrust", "area"),
    ]


class _NumberParser(ExactParser):
    """Each reduction becomes a variable, under the text of its call."""

    def __init__(self, case: Case, system: System, name: str) -> None:
        others = [other for other in case.output.numbers if other != name]
        super().__init__([*case.random, "t", *others], definitions(case))
        self._case, self._system = case, system
        self.reductions: dict[str, Reduction] = {}

    def tree(self, node: ast.AST, depth: int = 0) -> Tree:
        functions = [*_boundary_functions(self._system), *_OF_A_FORMULA, "at"]
        match node:
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if name in functions:
                return self._call(name, arguments)
            case ast.Call(func=ast.Name(id=name), args=[_]) if name in ("min", "max"):
                raise InputError(f"gives {name} one value. Write largest(...) or smallest(...)")
            case ast.Call(func=ast.Name(id=name)) if name.lower() not in (*FUNCTIONS, *self.known):
                choices = suggestion(name, [*functions, *FUNCTIONS])
                raise InputError(f'uses the unknown function "{name}". {choices[:-1]}')
            case ast.Name(id=name) if name not in self.known and name in self._cell_variables:
                raise InputError(
                    f"uses {name}, which differs from cell to cell. Reduce it to a number, as in "
                    f"average({name}) or largest({name}, BOUNDARY)"
                )
        return super().tree(node, depth)

    @property
    def _cell_variables(self) -> list[str]:
        return cell_variables(self._case, self._system)

    def _call(self, function: str, arguments: list[ast.expr]) -> Tree:
        match function, arguments:
            case "thrust", [*boundaries, ambient] if boundaries:
                across = ast.BinOp(ambient, ast.Mult(), ast.Name("normal_x"))
                pushed = self._reduction("integral", across, boundaries)
                return np.subtract, self._reduction("force_x", None, boundaries), pushed
            case "area", [_, *_]:
                return self._reduction("integral", ast.Constant(1), arguments)
            case "at", [formula, probe]:
                return self._reduction(function, formula, [probe])
            case _, [formula, *boundaries] if function in _OF_A_FORMULA:
                return self._reduction(function, formula, boundaries)
            case _, [_, *_] if function not in _USAGES:
                return self._reduction(function, None, arguments)
        usage = _USAGES.get(function, "BOUNDARY").format(function)
        raise InputError(f"calls {function} wrongly. Write {function}({usage})")

    def _reduction(self, function: str, node: ast.expr | None, named: list[ast.expr]) -> Tree:
        places, formula = tuple(map(_place, named)), None
        if function == "at" and places[0] not in (probes := self._case.output.probes):
            remedy = suggestion(places[0], probes) if probes else "Add it to output.probes."
            raise InputError(f'uses the unknown probe "{places[0]}". {remedy[:-1]}')
        if node is not None:
            on_faces = bool(places) and function != "at"
            normals = [f"normal_{axis}" for axis in AXES[: self._system.dimension * on_faces]]
            inner = ExactParser([*self._cell_variables, *normals, "t"], self.constants)
            formula = inner.expression(ast.unparse(node), inner.tree(node))
        text = f"{function}({formula and formula.source}; {places})"
        self.reductions[text] = Reduction(function, formula, places)
        return text


def _place(node: ast.expr) -> str:
    match node:
        case ast.Name(id=name):
            return name
        case ast.Constant(value=str() | int() as label):
            return str(label)
    raise InputError(
        f"has {ast.unparse(node)} where a name belongs. Put a name with spaces or signs in "
        "single quotes"
    )


def _refuse_reductions_in_conditions(case: Case, system: System) -> None:
    for name, text in case.output.exceed.items():
        for function in (*_boundary_functions(system), *_OF_A_FORMULA, "at"):
            if re.search(rf"\b{function}\s*\(", text):
                raise InputError(
                    f"output.exceed.{name} uses {function}(...), which only a number can. "
                    "Give it a name in output.numbers, and use that name here."
                )


class Numbers:
    def __init__(self, case: Case, system: System) -> None:
        self._names = list(case.output.numbers)
        sources = case.output.numbers
        constants = definitions(case)
        self._formulas: dict[str, Expression] = {}
        self.reductions: dict[str, Reduction] = {}
        #: The boundaries that are needed, each with a key that names it.
        self.boundaries: dict[str, str] = {}
        for name in in_order_of_use("output.numbers", sources):
            key, parser = f"output.numbers.{name}", _NumberParser(case, system, name)
            check_name(key, name, [*cell_variables(case, system), *constants])
            self._formulas[name] = parser.parse(key, sources[name])
            self.reductions |= parser.reductions
            for function, _, places in parser.reductions.values():
                self.boundaries |= dict.fromkeys(places * (function != "at"), key)
        _refuse_reductions_in_conditions(case, system)
        #: Those in `output.exceed` that are about numbers.
        self.conditions = {
            name: ExactParser([*sources, *case.random, "t"], constants).parse(
                f"output.exceed.{name}", text
            )
            for name, text in case.output.exceed.items()
            if is_about_numbers(case, text)
        }

    def __call__(
        self, reduced: Mapping[str, Floats], inputs: Variables, nodes: int
    ) -> dict[str, Floats]:
        """Each number at the nodes. `reduced` has the `reductions` there, and `inputs` also t."""
        variables = {**inputs, **reduced}
        for name, formula in self._formulas.items():
            variables[name] = formula(variables)
        return {name: variables[name] * np.ones(nodes) for name in self._names}
