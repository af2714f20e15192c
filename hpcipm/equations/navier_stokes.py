"""The keys of the Navier-Stokes equations, and their hyperbolic part.

That part is Euler's. What viscosity adds to it is in `viscous.py` and `spalart_allmaras.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from annotated_types import Ge, Gt

from hpcipm.equations.euler import Euler
from hpcipm.equations.scalar import GasWithScalar
from hpcipm.errors import InputError

Positive = Annotated[float, Gt(0)]

#: For air, μ = C T^1.5 / (T + S) in SI units.
SUTHERLAND_FACTOR, SUTHERLAND_TEMPERATURE = 1.458e-6, 110.4
#: The model's variable over the kinematic viscosity: in a free stream, and in a boundary layer.
FREE_STREAM_RATIO, _TYPICAL_RATIO = 3.0, 1e3
_AIR_VISCOSITY = 1.8e-5


@dataclass(frozen=True)
class NavierStokes(Euler):
    viscosity: Positive | Literal["sutherland"] | None = None
    prandtl: Positive = 0.72
    turbulence: Literal["none", "spalart-allmaras"] = "none"

    is_viscous = True
    optional_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {"wall": ("velocity", "temperature")}

    def __post_init__(self) -> None:
        if self.viscosity is None:
            raise InputError(
                'viscosity is missing. Give the dynamic viscosity, or "sutherland" for air.'
            )

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        """A wall's temperature is scaled by the viscous terms, which know the gas constant."""
        return super().units(largest) | {"temperature": 1.0}


@dataclass(frozen=True)
class SpalartAllmaras(GasWithScalar, NavierStokes):
    """The flow carries the model's variable ν̃."""

    turbulent_prandtl: Positive = 0.9
    sigma: Positive = 2 / 3
    kappa: Positive = 0.41
    cb1: Positive = 0.1355
    cb2: Annotated[float, Ge(0)] = 0.622
    cv1: Positive = 7.1
    cw2: Annotated[float, Ge(0)] = 0.3
    cw3: Positive = 2.0
    ct3: Annotated[float, Ge(0)] = 1.2
    ct4: Positive = 0.5

    primitive_names = (*Euler.primitive_names, "nu_tilde")
    conserved_names = (*Euler.conserved_names, "density_nu_tilde")
    unconserved_names = ("density_nu_tilde",)
    boundary_keys: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **Euler.boundary_keys,
        "inlet": (*Euler.boundary_keys["inlet"], "nu_tilde"),
    }

    def units(self, largest: Mapping[str, float]) -> dict[str, float]:
        units = super().units(largest)
        viscosity = self.viscosity if isinstance(self.viscosity, float) else _AIR_VISCOSITY
        amount = _TYPICAL_RATIO * viscosity
        return units | {"nu_tilde": amount / units["density"], "density_nu_tilde": amount}
