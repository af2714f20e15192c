"""The scheme on one rank's cells, in three parts.

The *operator* turns nodal states into a residual. A *representation* absorbs the residual, and
closes its unknowns to nodal states again. A *stepper* drives both.
"""

from hpcipm.solver.core.solver import Solver

__all__ = ["Solver"]
