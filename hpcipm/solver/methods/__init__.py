"""IPM, stochastic Galerkin and collocation, each on one rank's cells."""

from hpcipm.solver.methods.collocation import Collocation
from hpcipm.solver.methods.galerkin import Galerkin
from hpcipm.solver.methods.ipm import Ipm
from hpcipm.solver.methods.method import Method

__all__ = ["METHODS", "Method"]

METHODS: dict[str, type[Method]] = {"ipm": Ipm, "galerkin": Galerkin, "collocation": Collocation}
