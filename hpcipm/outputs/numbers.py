"""The formulas of `output.numbers`, which reduce the flow to one value at each node."""

import ast
import re
from typing import NamedTuple

import numpy as np

from hpcipm.case import Case, Expression
from hpcipm.case.constants import in_order_of_use
from hpcipm.case.expressions import Tree
from hpcipm.case.inputs import check_name
from hpcipm.equations import System
from hpcipm.errors import InputError, suggestion
from hpcipm.outputs.definitions import definitions
from hpcipm.outputs.formulas import (
    AXES,
    CellFormulas,
    cell_variables,
    is_about_numbers,
    wall_names,
)
from hpcipm.outputs.over_time import Aggregate, OutputParser
from hpcipm.outputs.scope import names_behind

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
        *(f"{part}_force_{axis}" for part in ("pressure", "friction") for axis in forces),
        *(f"{part}_moment_{axis}" for part in ("pressure", "friction") for axis in moments),
        *["energy_flow"] * ("energy" in system.conserved_names),
        *("mass_flow", "thrust", "area"),
    ]


class _NumberParser(OutputParser):
    """Each reduction becomes a variable, under the text of its call, and is added to `numbers`."""

    def __init__(self, case: Case, system: System, numbers: "Numbers") -> None:
        names = [*case.random, *case.output.numbers]
        super().__init__(case, names, definitions(case), numbers.aggregates)
        self._system, self._numbers, self._key = system, numbers, ""
        self.functions = [*_boundary_functions(system), *_OF_A_FORMULA, "at"]
        self._cell_variables = set(cell_variables(case, system))
        walls = [name for name in wall_names(case, system) if name not in self.constants]
        self._normals = {f"normal_{axis}" for axis in AXES[: system.dimension]}
        self._in_cells, self._on_faces = (
            OutputParser(
                case,
                [*cell_variables(case, system), *walls, *sorted(more)],
                self.constants,
                numbers.cell_aggregates,
            )
            for more in ((), self._normals)
        )

    def parse(self, key: str, source: object) -> Expression:
        self._key = key
        return super().parse(key, source)

    def tree(self, node: ast.AST, depth: int = 0) -> Tree:
        match node:
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
                name in self.functions
            ):
                return self._call(name, arguments)
            case ast.Call(func=ast.Name(id=name), args=[_]) if name in ("min", "max"):
                raise InputError(f"gives {name} one value. Write largest(...) or smallest(...)")
            case ast.Name(id=name) if name not in self.known and name in self._cell_variables:
                raise InputError(
                    f"uses {name}, which differs from cell to cell. Reduce it to a number, as in "
                    f"average({name}) or largest({name}, BOUNDARY)"
                )
        return super().tree(node, depth)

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
        if function == "at" and places[0] not in (probes := self.case.output.probes):
            remedy = suggestion(places[0], probes) if probes else "Add it to output.probes."
            raise InputError(f'uses the unknown probe "{places[0]}". {remedy[:-1]}')
        if node is not None:
            on_faces = bool(places) and function != "at"
            formula = (self._on_faces if on_faces else self._in_cells).part(node)
            aggregates = self._numbers.cell_aggregates.values() if on_faces else ()
            if any(each.formula.variables & self._normals for each in aggregates):
                raise InputError(
                    "gathers a formula of the normal over time, which the cells do not have. Put "
                    f"{function}(...) inside the function over time"
                )
        text = f"{function}({formula and formula.source}; {places})"
        self._numbers.reductions[text] = Reduction(function, formula, places)
        self._numbers.boundaries |= dict.fromkeys(places * (function != "at"), self._key)
        return self.stand_in(text)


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
    """Their formulas, the conditions on them, and all that those need to be measured."""

    def __init__(self, case: Case, system: System) -> None:
        _refuse_reductions_in_conditions(case, system)
        sources, self.cells = case.output.numbers, CellFormulas(case, system)
        self.reductions: dict[str, Reduction] = {}
        #: The functions over time: of numbers, and of all formulas that each cell has.
        self.aggregates: dict[str, Aggregate] = {}
        self.cell_aggregates = dict(self.cells.aggregates)
        #: The boundaries that are needed, each with a key that names it.
        self.boundaries: dict[str, str] = {}
        self.formulas: dict[str, Expression] = {}
        parser = _NumberParser(case, system, self)
        taken = {*cell_variables(case, system), *parser.constants}
        for name in in_order_of_use("output.numbers", sources):
            check_name(f"output.numbers.{name}", name, taken)
            self.formulas[name] = parser.define("output.numbers", name, sources[name])
        for text, aggregate in self.cell_aggregates.items():
            self.cells.refuse_in_cells(text, aggregate.formula)
        for function, formula, places in self.reductions.values():
            if formula and (function == "at" or not places):
                self.cells.refuse_in_cells(f"{function}({formula.source})", formula)
        plain = OutputParser(case, [*sources, *case.random], parser.constants, self.aggregates)
        #: Those in `output.exceed` that are about numbers.
        self.conditions = {
            name: plain.parse(f"output.exceed.{name}", text)
            for name, text in case.output.exceed.items()
            if is_about_numbers(case, text)
        }

    def calls_in(self, *formulas: Expression) -> list[str]:
        """The reductions and the functions over time that they use, also through other numbers."""
        used = names_behind(formulas, self.formulas)
        return [text for text in (*self.reductions, *self.aggregates) if text in used]

    def cell_aggregates_in(self, reduction: Reduction) -> list[str]:
        used = names_behind(filter(None, [reduction.formula]), self.cells.fields)
        return sorted(used.intersection(self.cell_aggregates))

    def is_momentary(self, condition: str) -> bool:
        """Whether the one of this name in `output.exceed` looks only at the present instant."""
        owner = self if condition in self.conditions else self.cells
        return not owner.functions_over_time(owner.conditions[condition])

    def functions_over_time(self, formula: Expression) -> set[str]:
        """Those that it uses, directly or through numbers and fields."""
        calls = self.calls_in(formula)
        return {self.aggregates[text].function for text in calls if text in self.aggregates} | {
            self.cell_aggregates[text].function
            for call in calls
            if call in self.reductions
            for text in self.cell_aggregates_in(self.reductions[call])
        }
