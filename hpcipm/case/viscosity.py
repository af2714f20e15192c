"""A case's viscous law at its nodes, and the free stream that a turbulence model implies."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcipm.case.expressions import Expression, Tree, Variables
from hpcipm.case.temperature import Implied, composed
from hpcipm.equations import System
from hpcipm.equations.navier_stokes import (
    FREE_STREAM_RATIO,
    SUTHERLAND_FACTOR,
    SUTHERLAND_TEMPERATURE,
    NavierStokes,
    SpalartAllmaras,
)
from hpcipm.equations.spalart_allmaras import Turbulent
from hpcipm.equations.viscous import Laminar

if TYPE_CHECKING:
    from hpcipm.case.schema import Case


def viscous_law(
    case: "Case", system: System, units: Mapping[str, float], inputs: Variables
) -> Laminar:
    """In the solver's units. Its coefficients broadcast as the `inputs` do."""
    equations, formulas = case.equations, {**case.parameters, **case.coefficients}
    assert isinstance(equations, NavierStokes)
    assert case.gas_constant
    kind = Turbulent if isinstance(equations, SpalartAllmaras) else Laminar
    given: dict[str, Any] = {
        key: formulas[key](inputs) if key in formulas else getattr(equations, key)
        for key in {entry.name for entry in fields(kind)}.intersection(vars(equations))
    }
    speed, given["sutherland"] = units["speed"], None
    if equations.viscosity == "sutherland":
        kelvins = speed**2 / case.gas_constant(inputs)  # of θ = 1
        given["viscosity"] = SUTHERLAND_FACTOR * np.sqrt(kelvins)
        given["sutherland"] = SUTHERLAND_TEMPERATURE / kelvins
    given["viscosity"] = given["viscosity"] / (units["density"] * speed)
    if kind is Turbulent:
        given["unit"] = units["nu_tilde"] / speed
    shape = {"dimension": system.dimension, "states": system.states, "revolved": system.revolved}
    given.update(shape)
    return kind(**given)


@dataclass(frozen=True)
class FreeStream:
    """Gives the model's variable in a state that does not name it."""

    viscosity: Expression | None  # None for Sutherland's law
    gas_constant: Expression

    def __call__(self, density: Expression, pressure: Expression) -> Implied:
        parts = [density, *([self.viscosity] if self.viscosity else [pressure, self.gas_constant])]
        per_kelvin = np.multiply, density.tree, self.gas_constant.tree
        kelvins: Tree = (np.divide, pressure.tree, per_kelvin)
        rise = np.multiply, SUTHERLAND_FACTOR, (np.power, kelvins, 1.5)
        of_air = np.divide, rise, (np.add, kelvins, SUTHERLAND_TEMPERATURE)
        kinematic = np.divide, self.viscosity.tree if self.viscosity else of_air, density.tree
        tree = np.multiply, FREE_STREAM_RATIO, kinematic
        return Implied(**composed("from the viscosity", tree, parts))
