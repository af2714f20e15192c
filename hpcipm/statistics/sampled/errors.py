"""The standard errors of a sample set. Values have the samples on their last axis."""

from typing import NamedTuple

import numpy as np
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.statistics import tuning
from hpcipm.uncertainty import SampleSet


class StandardErrors(NamedTuple):
    mean: Floats
    variance: Floats
    tail: Floats  # what the outermost samples alone leave open of the variance


def average(values: Floats) -> Floats:
    return np.ascontiguousarray(values).mean(axis=-1)


def scatter(rule: SampleSet, values: Floats) -> Floats:
    """The standard deviation of the R scramblings' means, over √R."""
    values = values - values[..., :1]  # so that equal samples have no error at all
    means = np.stack([average(values[..., part]) for part in rule.scramblings], axis=-1)
    spread = average(np.square(means - average(means)[..., None]))
    return np.sqrt(spread / (means.shape[-1] - 1))


def standard_errors(rule: SampleSet, values: Floats) -> StandardErrors:
    """The `scatter`, but no less than a tail or a jump leaves open.

    Each scrambling draws one sample from the last bin of a tail, and one from the bin of a jump.
    By chance these few draws may agree, and most of all when they have all missed the tail. Their
    scatter is then taken from the distance to the next samples, which hardly depends on chance.
    """
    count = values.shape[-1]
    draws = min(len(rule.scramblings), count // 2)
    shifted = values - values[..., :1]
    deviations = shifted - average(shifted)[..., None]
    ordered = np.sort(deviations)
    ends = np.concatenate(
        [ordered[..., : 2 * draws], ordered[..., max(-2 * draws, 2 * draws - count) or count :]],
        axis=-1,
    )
    farthest = np.sort(abs(ends))[..., ::-1]
    outer, inner = (average(farthest[..., k : k + draws] ** 2) for k in (0, draws))
    tail = np.sqrt(draws) / count
    of_tail = tail * (np.sqrt(outer) - np.sqrt(inner)), tail * (outer - inner)
    of_jump = (
        tuning.JUMP_ERROR
        / count
        * abs(np.diff(each[..., draws - 1 : count - draws + 1])).max(axis=-1)
        for each in (ordered, ordered**2)
    )
    scatters = scatter(rule, shifted), scatter(rule, deviations**2)
    mean, variance = np.max([scatters, of_tail, tuple(of_jump)], axis=0)
    return StandardErrors(mean, variance, of_tail[1])


def reach(rule: SampleSet, hits: Floats) -> float:
    """How far the true probability may be from the share of the samples that are `hits`.

    That is Student's interval of the scramblings, within Wilson's for independent samples.
    """
    count, share, tail = len(hits), hits.mean(), 0.5 + tuning.CONFIDENCE / 2
    z, t = special.ndtri(tail), special.stdtrit(len(rule.scramblings) - 1, tail)
    independent = z * np.sqrt(share * (1 - share) / count)
    return float(min(t * scatter(rule, hits), independent) + tuning.FEWEST_IN_A_TAIL / count)
