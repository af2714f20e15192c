"""From a TOML file to a validated, frozen `Case`."""

from hpcipm.case.expressions import Expression
from hpcipm.case.loading import load_case
from hpcipm.case.schema import Boundary, Case, Values

__all__ = ["Boundary", "Case", "Expression", "Values", "load_case"]
