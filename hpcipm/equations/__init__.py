"""The systems of conservation laws, one to a file."""

from hpcipm.equations.registry import SYSTEMS
from hpcipm.equations.system import System

__all__ = ["SYSTEMS", "System"]
