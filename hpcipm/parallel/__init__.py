"""The ranks of a run and what passes between them. Only this package knows MPI and PETSc."""

from hpcipm.parallel.launch import current_team
from hpcipm.parallel.team import Route, Share, Team

__all__ = ["Route", "Share", "Team", "current_team"]
