"""The fields and conditions that a case gives by formula, and the names that they may use."""

import re
from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Expression
from hpcipm.case.constants import in_order_of_use, names_in
from hpcipm.case.inputs import check_name
from hpcipm.case.notes import on_guesses
from hpcipm.case.schema import NU_TILDE
from hpcipm.equations import System
from hpcipm.errors import InputError
from hpcipm.outputs.definitions import definitions
from hpcipm.outputs.over_time import Aggregate, OutputParser
from hpcipm.outputs.scope import names_behind

AXES = "xyz"


def some_state(system: System) -> Floats:
    """A primitive state, from which to learn the names and shapes of the quantities."""
    return system.with_wave_speed(np.full(system.states, 2.0))


def components(system: System, quantities: Mapping[str, Floats]) -> dict[str, Floats]:
    """A vector's components end in _x, _y and _z."""
    scalars: dict[str, Floats] = {}
    for name, value in quantities.items():
        if name in system.vector_names:
            scalars |= {f"{name}_{axis}": part for axis, part in zip(AXES, value, strict=False)}
        if name not in system.vector_names or system.dimension == 1:
            scalars[name] = value[0] if name in system.vector_names else value
    return scalars


def flow_names(case: Case, system: System) -> list[str]:
    """What formulas call the output quantities."""
    names = components(system, system.quantities(some_state(system)))
    return [*names, *property_names(case)]


def property_names(case: Case) -> list[str]:
    """The output fields that follow from the flow by the laws of the case's gas."""
    viscosity = ["viscosity"] * (getattr(case.equations, "viscosity", None) == "sutherland")
    eddies = ["eddy_viscosity"] * (NU_TILDE in case.equations.primitive_names)
    return [*["temperature"] * bool(case.gas_constant), *viscosity, *eddies]


def wall_names(case: Case, system: System) -> list[str]:
    """What formulas have on the boundary of a viscous flow, in the order of `Flow.wall`."""
    shear = (f"shear_{axis}" for axis in AXES[: system.dimension])
    return [*shear, "heat_flux", "y_plus"] if case.equations.is_viscous else []


def cell_variables(case: Case, system: System) -> list[str]:
    return [*flow_names(case, system), *AXES[: system.dimension], *case.random, *case.output.fields]


def is_about_numbers(case: Case, condition: str) -> bool:
    return any(name in case.output.numbers for name in names_in(condition))


class _ConditionParser(OutputParser):
    exact = False


class CellFormulas:
    """Those of `output.fields`, and the conditions in `output.exceed` that each cell has."""

    def __init__(self, case: Case, system: System) -> None:
        sources, constants = case.output.fields, definitions(case)
        on_walls = [n for n in wall_names(case, system) if n not in {*constants, *case.random}]
        taken = {
            *flow_names(case, system),
            *on_walls,
            *system.vector_names,
            *AXES,
            *case.random,
            *constants,
        }
        for name in sources:
            check_name(f"output.fields.{name}", name, taken)
        self.aggregates: dict[str, Aggregate] = {}
        variables = cell_variables(case, system)
        parser = OutputParser(case, [*variables, *on_walls], constants, self.aggregates)
        self.fields = {
            name: parser.define("output.fields", name, sources[name])
            for name in in_order_of_use("output.fields", sources)
        }
        _refuse_what_is_no_condition(case)
        parser = _ConditionParser(case, variables, constants, self.aggregates)
        self.conditions = {
            name: parser.parse(f"output.exceed.{name}", text)
            for name, text in case.output.exceed.items()
            if not is_about_numbers(case, text)
        }
        self._on_walls = set(on_walls)
        #: The names of those fields that only a boundary has.
        self.wall_fields = [name for name in sources if self.wall_name_in(self.fields[name])]
        for name, condition in self.conditions.items():
            self.refuse_in_cells(f"output.exceed.{name}", condition)
        for text, aggregate in self.aggregates.items():
            self.refuse_in_cells(text, aggregate.formula)

    def wall_name_in(self, formula: Expression) -> str | None:
        behind = names_behind([formula], self.fields) if self._on_walls else set()
        return min(behind & self._on_walls, default=None)

    def refuse_in_cells(self, where: str, formula: Expression) -> None:
        if name := self.wall_name_in(formula):
            raise InputError(
                f"{where} needs {name} in the cells, but only a boundary has it. Reduce it to a "
                f"number first, as in largest({name}, BOUNDARY)."
            )

    def functions_over_time(self, formula: Expression) -> set[str]:
        """Those that it uses, directly or through fields."""
        used = names_behind([formula], self.fields)
        return {each.function for text, each in self.aggregates.items() if text in used}


def _refuse_what_is_no_condition(case: Case) -> None:
    sources = [*(each.source for each in case.constants.values()), *case.output.fields.values()]
    elsewhere = re.search("[<>=]", " ".join(map(str, sources)))
    for name, text in case.output.exceed.items():
        if not (elsewhere or re.search("[<>=]", text)):
            raise InputError(f'output.exceed.{name} is no condition. Write "{text} > LIMIT".')


def notes_on_names(case: Case, system: System) -> list[str]:
    """Where a name in `[output]` may not mean what its writer thinks."""
    output, formulas = case.output, CellFormulas(case, system)
    sources = [*output.fields.values(), *output.numbers.values(), *output.exceed.values()]
    used = {name for source in sources for name in names_in(source)}
    guesses = on_guesses([*formulas.fields.values(), *formulas.conditions.values()])
    return [note for note in guesses if note not in case.notes] + [
        f"In [output], {name} is your {kind}, and not the flow's {name}. To get that, rename it."
        for kind, names in (("input", case.random), ("constant", case.constants))
        for name in flow_names(case, system)
        if name in names and name in used and name not in case.parameters
    ]
