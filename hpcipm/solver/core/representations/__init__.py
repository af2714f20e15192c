"""How the dependence on the random inputs is held: as nodal values, or as moments."""

from hpcipm.solver.core.representations.collocation import Collocation
from hpcipm.solver.core.representations.galerkin import Galerkin
from hpcipm.solver.core.representations.ipm import Ipm
from hpcipm.solver.core.representations.representation import Representation

__all__ = ["REPRESENTATIONS", "Representation"]

REPRESENTATIONS: dict[str, type[Representation]] = {
    "ipm": Ipm,
    "galerkin": Galerkin,
    "collocation": Collocation,
}
