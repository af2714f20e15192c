"""Random inputs: their distributions, polynomial bases, quadrature and filters."""

from hpcipm.uncertainty.distributions import DISTRIBUTIONS
from hpcipm.uncertainty.filters import Filter
from hpcipm.uncertainty.joint import JointDistribution
from hpcipm.uncertainty.marginal import Distribution
from hpcipm.uncertainty.rule import Rule
from hpcipm.uncertainty.sample_set import SampleSet
from hpcipm.uncertainty.space import RandomSpace

__all__ = [
    "DISTRIBUTIONS",
    "Distribution",
    "Filter",
    "JointDistribution",
    "RandomSpace",
    "Rule",
    "SampleSet",
]
