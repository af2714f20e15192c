"""The tensor space: elements, Gauss rules and a total-degree basis in independent variables."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.uncertainty.joint import JointDistribution
from hpcipm.uncertainty.marginal import Distribution
from hpcipm.uncertainty.polynomials import DiscretePolynomials, Polynomials


class Span:
    """One element of one input, with the basis and Gauss rule of its conditional distribution."""

    def __init__(self, distribution: Distribution, element: int, nodes: int, degree: int) -> None:
        nodes = distribution.node_count(nodes)
        count = max(nodes, 2 * degree + 1)
        points, weights = distribution.measure(element, count)
        self.origin, self.scale = distribution.placement(element)
        self.ends = distribution.edges[element : element + 2]
        self.probability = float(weights.sum())
        family = Polynomials if distribution.distinct_values == np.inf else DiscretePolynomials
        self.polynomials = family.orthonormal_to(points, weights, count)
        standard_nodes, self.weights = self.polynomials.gauss_rule(nodes)
        self.nodes = np.clip(self.origin + self.scale * standard_nodes, *distribution.support)
        self._values = np.inf if family is Polynomials else len(points)

    @property
    def is_exact(self) -> bool:
        """Whether the input takes no value here but the nodes, so that nothing lies between."""
        return self._values <= len(self.nodes)

    def basis(self, values: Floats, count: int) -> Floats:
        return self.polynomials((values - self.origin) / self.scale, count)

    @property
    def to_modes(self) -> Floats:
        """Nodes x modes: takes values at the nodes to the coefficients of their interpolant."""
        standard = (self.nodes - self.origin) / self.scale
        return self.polynomials.at_gauss_nodes(standard) * self.weights[:, None]

    def interpolation(self, values: Floats) -> Floats:
        """The Lagrange polynomials of the nodes at `values`."""
        return np.einsum("pi,qi->pq", self.basis(values, len(self.nodes)), self.to_modes)


class ModeProducts(NamedTuple):
    """Each product of two modes as a short sum over the basis of twice the degree.

    Modes i >= j make pair i (i + 1)/2 + j. Its terms are starts[pair]:starts[pair + 1].
    """

    starts: Integers
    modes: Integers
    coefficients: Floats  # terms x elements
    basis: Floats  # elements x nodes x modes of twice the degree


def total_degree(inputs: int, degree: int) -> Integers:
    """The degree of each mode in each input, lowest total first."""

    def summing_to(total: int, count: int) -> Iterator[tuple[int, ...]]:
        if count == 0:
            yield from [()] * (total == 0)
            return
        for first in range(total, -1, -1):
            yield from ((first, *rest) for rest in summing_to(total - first, count - 1))

    modes = [mode for total in range(degree + 1) for mode in summing_to(total, inputs)]
    return np.array(modes, dtype=np.int64).reshape(len(modes), inputs)


def _tensor(factors: Sequence[Floats]) -> Floats:
    """Products along the last axis, with the last factor's index running fastest."""

    def outer(a: Floats, b: Floats) -> Floats:
        product = a[..., :, None] * b[..., None, :]
        return product.reshape(*product.shape[:-2], -1)

    return functools.reduce(outer, factors, np.ones(1))


class RandomSpace:
    """A `Rule` with a basis. Its arrays run over elements first, then nodes.

    `inputs`, `spans` and all points are in the independent variables of `joint`. Only `values`
    has the inputs that formulas see.
    """

    def __init__(
        self, inputs: Mapping[str, Distribution] | JointDistribution, degree: int, nodes: int
    ) -> None:
        self.joint = inputs if isinstance(inputs, JointDistribution) else JointDistribution(inputs)
        self.inputs, self.degree = self.joint.variables, degree
        self.spans = [
            [Span(distribution, e, nodes, degree) for e in range(distribution.elements)]
            for distribution in self.inputs.values()
        ]
        self.elements = list(itertools.product(*self.spans))
        self.modes = self._modes_up_to(degree)
        self.probabilities = _tensor([np.array([p.probability for p in row]) for row in self.spans])
        self.weights = np.array([_tensor([p.weights for p in spans]) for spans in self.elements])
        points = [list(itertools.product(*(p.nodes for p in spans))) for spans in self.elements]
        self.points = np.array(points).reshape(*self.weights.shape, len(self.inputs))

    @functools.cached_property
    def values(self) -> dict[str, Floats]:
        """Each input at the nodes."""
        return self.joint.values_on_rule(self.points, self.probabilities[:, None] * self.weights)

    @functools.cached_property
    def basis(self) -> Floats:
        """Elements x nodes x modes."""
        return np.array([self.basis_at(e, points) for e, points in enumerate(self.points)])

    @property
    def projection(self) -> Floats:
        """Elements x modes x nodes: takes values at the nodes to moments."""
        return (self.basis * self.weights[..., None]).transpose(0, 2, 1)

    def basis_at(self, element: int, points: Floats, modes: Integers | None = None) -> Floats:
        modes = self.modes if modes is None else modes
        values = np.ones((len(points), len(modes)))
        for span, x, degrees in zip(self.elements[element], points.T, modes.T, strict=True):
            values *= span.basis(x, degrees.max() + 1)[:, degrees]
        return values

    @functools.cached_property
    def mode_products(self) -> ModeProducts:
        doubled = self._modes_up_to(2 * self.degree)
        position = {tuple(mode): k for k, mode in enumerate(doubled)}
        triples = [
            np.array([spans[k].polynomials.triple_products(degree) for spans in self.elements])
            for k, degree in enumerate(self.modes.max(axis=0))
        ]
        starts, terms = [0], []
        for i, first in enumerate(self.modes):
            for second in self.modes[: i + 1]:
                rows = [t[:, a, b] for t, a, b in zip(triples, first, second, strict=True)]
                for mode in itertools.product(*(np.flatnonzero(row.any(axis=0)) for row in rows)):
                    if mode in position:
                        factors = [row[:, k] for row, k in zip(rows, mode, strict=True)]
                        terms.append((position[mode], np.prod(factors, axis=0)))
                starts.append(len(terms))
        return ModeProducts(
            np.array(starts),
            np.array([mode for mode, _ in terms]),
            np.array([coefficient for _, coefficient in terms]),
            np.array([self.basis_at(e, points, doubled) for e, points in enumerate(self.points)]),
        )

    def _modes_up_to(self, degree: int) -> Integers:
        """A variable with one value in each element has only the degree 0."""
        varies = np.array([variable.distinct_values > 1 for variable in self.inputs.values()], bool)
        degrees = total_degree(int(varies.sum()), degree)
        modes = np.zeros((len(degrees), len(varies)), np.int64)
        modes[:, varies] = degrees
        return modes
