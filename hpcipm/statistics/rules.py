"""The estimator for each kind of rule."""

from collections.abc import Mapping, Sequence

from hpcipm.case import Case, Expression
from hpcipm.statistics.estimator import Estimator
from hpcipm.statistics.gauss.estimator import GaussEstimator
from hpcipm.statistics.sampled.estimator import SampledEstimator
from hpcipm.uncertainty import RandomSpace, Rule, SampleSet


def estimator_for(
    case: Case,
    rule: Rule,
    levels: Sequence[float] = (),
    conditions: Mapping[str, Expression] | None = None,
) -> Estimator:
    """The one for `rule`, whose tails are the quantiles at `levels` and these probabilities."""
    if isinstance(rule, SampleSet):
        return SampledEstimator(case, rule, levels, conditions or {})
    assert isinstance(rule, RandomSpace)
    return GaussEstimator(case, rule, levels, conditions or {})
