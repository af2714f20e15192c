"""Random inputs: their distributions, polynomial bases, quadrature and filters."""

from hpcipm.uncertainty.distributions import DISTRIBUTIONS
from hpcipm.uncertainty.fields import RandomField
from hpcipm.uncertainty.filters import Filter
from hpcipm.uncertainty.joint import JointDistribution
from hpcipm.uncertainty.marginal import Distribution
from hpcipm.uncertainty.rule import Rule
from hpcipm.uncertainty.sample_set import SampleSet
from hpcipm.uncertainty.space import RandomSpace

#: What a table `[random.NAME]` may be.
INPUTS: dict[str, type] = {**DISTRIBUTIONS, "field": RandomField}

__all__ = [
    "DISTRIBUTIONS",
    "INPUTS",
    "Distribution",
    "Filter",
    "JointDistribution",
    "RandomSpace",
    "Rule",
    "SampleSet",
]
