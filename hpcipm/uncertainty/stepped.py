"""A Gaussian copula whose first inputs take only a few values, in Rosenblatt's form.

Such a *stepped* input jumps along planes that cut obliquely through the copula's normal
variables, and no tensor rule in those gives its values their shares. Here each input is instead
the inverse of its distribution given the inputs before it, at a variable of its own.

- A stepped input's variable is discrete. It has an atom between each two of the levels at which
  any of these conditional distributions steps, so a node on each atom makes an exact rule.
- Any other input's variable is standard normal, and the input's score is smooth in it.

A *combination* has one value of each stepped input, and so confines their scores to a box.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import special

from hpcipm.arrays import Floats, Integers
from hpcipm.uncertainty import tuning
from hpcipm.uncertainty.empirical import Atoms, Steps

_NEGLIGIBLE = 1e-10  # of a probability
_VALUES_AT_ONCE = 1 << 18


class SteppedCopula:
    """`factor` is the Cholesky factor of the correlation matrix, with the stepped inputs first.

    Its arrays are points x inputs. An *outcome* is the rank of a stepped input's value among its
    distinct ones, or the score of any other input.
    """

    def __init__(self, steps: Sequence[Steps], factor: Floats) -> None:
        self._count, self._factor = len(steps), factor
        self._normals, self._log_weights = _box_rules(steps, factor)
        table = _with_margins(np.exp(self._log_weights).sum(axis=-1), steps)
        self.variables: list[Atoms] = []
        #: For each stepped input: ranks of those before it... x atoms, and the rank that they give.
        self._ranks: list[Integers] = []
        for k in range(self._count):
            tops = table.sum(axis=tuple(range(k + 1, self._count))).cumsum(axis=-1)
            tops = tops[..., :-1] / tops[..., -1:]
            cuts = np.sort(np.append(tops, 1.0))
            cuts = np.append(0.0, cuts[np.diff(cuts, prepend=0.0) > _NEGLIGIBLE])
            middles = 0.5 * (cuts[:-1] + cuts[1:])
            self.variables.append(Atoms(shares=tuple(np.diff(cuts))))
            self._ranks.append(np.apply_along_axis(np.searchsorted, -1, tops, middles))

    def outcomes(self, points: Floats) -> Floats:
        ranks = np.rint(points[:, : self._count]).astype(np.int64)
        for k, table in enumerate(self._ranks):
            ranks[:, k] = table[*ranks.T[: k + 1]]
        return np.hstack([ranks, self._in_turn(ranks, points[:, self._count :])[1]])

    def points(self, outcomes: Floats) -> Floats:
        """The inverse of `outcomes`. A combination too rare for an atom gets the nearest one."""
        ranks = outcomes[:, : self._count].astype(np.int64)
        atoms = np.empty_like(ranks)
        for k, table in enumerate(self._ranks):
            atoms[:, k] = abs(table[*ranks.T[:k]] - ranks[:, k, None]).argmin(axis=-1)
            ranks[:, k] = table[*ranks.T[:k], atoms[:, k]]
        scores = outcomes[:, self._count :]
        return np.hstack([atoms, self._in_turn(ranks, scores, are_scores=True)[0]])

    def _in_turn(self, ranks: Integers, given: Floats, are_scores: bool = False) -> Floats:
        """The variables and the scores of the inputs that are not stepped, from either.

        Given the inputs before it, a score is a mixture of normal ones, over the box's rule.
        """
        distinct, which = np.unique(np.hstack([ranks, given]), axis=0, return_inverse=True)
        found = np.array([distinct[:, self._count :]] * 2)
        length = _VALUES_AT_ONCE // self._log_weights.shape[-1]
        for start in range(0, len(distinct), length) if given.size else ():
            variables, scores = found[:, start : start + length]
            boxes = tuple(distinct[start : start + length, : self._count].astype(np.int64).T)
            normals, log_weights = self._normals[boxes], self._log_weights[boxes]
            for k, row in enumerate(self._factor[self._count :]):
                known = normals.shape[-1]
                centres, width = (normals * row[:known]).sum(axis=-1) / row[known], row[known]
                mixture = _Mixture(centres, log_weights)
                if are_scores:
                    variables[:, k] = mixture.score(scores[:, k] / width)
                else:
                    scores[:, k] = width * mixture.at_score(variables[:, k])
                own = scores[:, k, None] / width - centres
                normals, log_weights = np.dstack([normals, own]), log_weights - 0.5 * own**2
        return found[:, which.ravel()]


class _Mixture:
    """For each point, a weighted sum of normal distributions with variance one."""

    def __init__(self, centres: Floats, log_weights: Floats) -> None:
        """Both are points x terms."""
        self._centres = centres
        self._log_weights = special.log_softmax(log_weights, axis=-1)
        self._mean = (np.exp(self._log_weights) * centres).sum(axis=-1)

    def score(self, x: Floats) -> Floats:
        side = np.where(x < self._mean, 1.0, -1.0)  # the nearer tail has all its digits
        offsets = side[:, None] * (x[:, None] - self._centres)
        tail = special.logsumexp(self._log_weights + special.log_ndtr(offsets), axis=-1)
        return side * special.ndtri_exp(tail)

    def at_score(self, score: Floats) -> Floats:
        """By Newton's method, which bisects instead where it would leave its bracket."""
        low, high = self._centres.min(axis=-1) + score, self._centres.max(axis=-1) + score
        x = self._mean + score
        for _ in range(60):
            found = self.score(x)
            if (done := abs(found - score) < 1e-11).all():
                break
            low, high = np.where(found < score, x, low), np.where(found < score, high, x)
            exponents = self._log_weights + 0.5 * (
                found[:, None] ** 2 - (x[:, None] - self._centres) ** 2
            )
            newton = x - (found - score) / (np.exp(exponents).sum(axis=-1) + 1e-100)
            inside = (low <= newton) & (newton <= high)
            x = np.where(done, x, np.where(inside, newton, 0.5 * (low + high)))
        return x


def _box_rules(steps: Sequence[Steps], factor: Floats) -> tuple[Floats, Floats]:
    """A rule for the independent normal variables in each box, by Genz's separation of variables.

    Gives the nodes, ranks... x nodes x variables, and the logarithms of their probabilities.
    """
    needed = min(len(steps), len(factor) - 1)  # nothing depends on the last input's variable
    count = min(round(tuning.BOX_NODES ** (1 / needed)), tuning.BOX_NODES_ALONG)
    normals, log_weights = np.zeros((1, 0)), np.zeros(1)
    for k, (law, row) in enumerate(zip(steps, factor, strict=False)):
        scores, weights = special.roots_hermitenorm(count if k < needed else 1)
        known = (normals * row[:k]).sum(axis=-1)[..., None, :, None]
        edges = special.ndtri(np.array([0, *law.tops[:-1], 1]))
        low, high = ((ends[:, None, None] - known) / row[k] for ends in (edges[:-1], edges[1:]))
        own, log_mass = _truncated_normal(low, high, scores)  # ranks... x nodes so far x count
        earlier = np.broadcast_to(normals[..., None, :, None, :], (*own.shape, k))
        normals = np.concatenate([earlier, own[..., None]], -1).reshape(*own.shape[:-2], -1, k + 1)
        log_weights = log_weights[..., None, :, None] + log_mass + np.log(weights / weights.sum())
        log_weights = log_weights.reshape(normals.shape[:-1])
    return normals, log_weights


def _truncated_normal(low: Floats, high: Floats, scores: Floats) -> tuple[Floats, Floats]:
    """Its values at `scores`, and the logarithm of the probability between its ends."""
    side = np.where(low + high < 0, 1.0, -1.0)  # mirrored into the lower tail, for the digits
    near, far = (special.log_ndtr(f(side * low, side * high)) for f in (np.maximum, np.minimum))
    below = np.logaddexp(
        near + special.log_ndtr(side * scores), far + special.log_ndtr(-side * scores)
    )
    return side * special.ndtri_exp(below), near + np.log(-np.expm1(far - near))


def _with_margins(table: Floats, steps: Sequence[Steps]) -> Floats:
    """Proportional fitting takes the quadrature's error out of each input's own shares."""
    table = table + 1e-100
    for _, (k, law) in itertools.product(range(100), enumerate(steps)):
        margin = table.sum(axis=tuple(j for j in range(len(steps)) if j != k), keepdims=True)
        table *= law.shares.reshape(margin.shape) / margin
    return table
