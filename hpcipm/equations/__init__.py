"""The systems of conservation laws, one to a file."""

from hpcipm.equations.burgers import Burgers
from hpcipm.equations.euler import Euler
from hpcipm.equations.navier_stokes import NavierStokes
from hpcipm.equations.shallow_water import ShallowWater
from hpcipm.equations.system import System

SYSTEMS: dict[str, type[System]] = {
    "euler": Euler,
    "navier-stokes": NavierStokes,
    "burgers": Burgers,
    "shallow-water": ShallowWater,
}

__all__ = ["SYSTEMS", "System"]
