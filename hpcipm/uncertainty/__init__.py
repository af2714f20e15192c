"""Random inputs: their distributions, polynomial bases, quadrature and filters."""

from hpcipm.uncertainty.distributions import DISTRIBUTIONS, Distribution
from hpcipm.uncertainty.filters import Filter
from hpcipm.uncertainty.space import RandomSpace

__all__ = ["DISTRIBUTIONS", "Distribution", "Filter", "RandomSpace"]
