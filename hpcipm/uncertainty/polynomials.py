"""Orthonormal polynomials of one variable, from their three-term recurrence."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from hpcipm.arrays import Floats


@dataclass(frozen=True)
class Polynomials:
    """x p[k] = links[k + 1] p[k + 1] + centres[k] p[k] + links[k] p[k - 1], with p[0] = 1."""

    centres: Floats
    links: Floats

    @classmethod
    def orthonormal_to(cls, points: Floats, weights: Floats, count: int) -> Self:
        """The first `count` polynomials of a discrete measure, by Stieltjes's procedure."""
        centres, links = np.zeros(count), np.zeros(count + 1)
        previous, current = np.zeros_like(points), np.sqrt(weights / weights.sum())
        for k in range(count):
            centres[k] = (points * current**2).sum()
            following = (points - centres[k]) * current - links[k] * previous
            links[k + 1] = np.sqrt((following**2).sum())
            previous, current = current, following / (links[k + 1] or 1.0)
        return cls(centres, links[:count])

    def __call__(self, x: Floats, count: int) -> Floats:
        """The first `count` polynomials at `x`, along a new last axis."""
        values = [np.zeros_like(x), np.ones_like(x)]
        for k in range(count - 1):
            rest = (x - self.centres[k]) * values[-1] - self.links[k] * values[-2]
            values.append(rest / self.links[k + 1])
        return np.stack(values[1:], axis=-1)

    def gauss_rule(self, count: int) -> tuple[Floats, Floats]:
        """Golub and Welsch's nodes, with Christoffel's weights, which are exact in a tail.

        The nodes x are the eigenvalues of the recurrence's matrix, and a weight is 1 / Σ p[k](x)².
        """
        nodes = np.linalg.eigvalsh(self._jacobi_matrix(count)).astype(np.float64)
        with np.errstate(over="ignore"):
            weights = 1 / (self(nodes, count) ** 2).sum(axis=-1)
        return nodes, weights / weights.sum()

    def at_gauss_nodes(self, nodes: Floats) -> Floats:
        """Nodes x polynomials, as many of each."""
        return self(nodes, len(nodes))

    def _jacobi_matrix(self, count: int) -> Floats:
        """Its lower triangle."""
        return np.diag(self.centres[:count]) + np.diag(self.links[1:count], -1)

    def triple_products(self, degree: int) -> Floats:
        """<p[i] p[j] p[k]> for i, j <= degree and k <= 2 degree."""
        nodes, weights = self.gauss_rule(2 * degree + 1)
        values = self(nodes, 2 * degree + 1)
        low = values[:, : degree + 1]
        products = np.einsum("q,qi,qj,qk->ijk", weights, low, low, values)
        size = np.einsum("q,qi,qj,qk->ijk", weights, abs(low), abs(low), abs(values))
        return np.where(abs(products) > 1e-12 * size, products, 0.0)


class DiscretePolynomials(Polynomials):
    """For a measure with few or isolated points, at which the recurrence amplifies rounding."""

    @classmethod
    def orthonormal_to(cls, points: Floats, weights: Floats, count: int) -> Self:
        """By Lanczos's method, with each vector made orthogonal to all before it, twice.

        m points have only m polynomials. Beyond those the recurrence just repeats, which leaves
        every Gauss rule of up to m nodes as it is, and lets products of modes be expanded.
        """
        proper = min(count, len(points))
        vectors, links = np.zeros((proper, len(points))), np.zeros(proper)
        vectors[0] = np.sqrt(weights / weights.sum())
        for k in range(1, proper):
            vector = points * vectors[k - 1]
            for earlier in (*vectors[:k], *vectors[:k]):
                vector -= (earlier * vector).sum() * earlier
            links[k] = np.sqrt((vector**2).sum())
            vectors[k] = vector / links[k]
        centres = (points * vectors**2).sum(axis=1)
        return cls(*(np.pad(part, (0, count - proper), "edge") for part in (centres, links)))

    def gauss_rule(self, count: int) -> tuple[Floats, Floats]:
        """Golub and Welsch's nodes, and their weights from the eigenvectors."""
        nodes, vectors = np.linalg.eigh(self._jacobi_matrix(count))
        return nodes, vectors[0] ** 2 / (vectors[0] ** 2).sum()

    def at_gauss_nodes(self, nodes: Floats) -> Floats:
        _, vectors = np.linalg.eigh(self._jacobi_matrix(len(nodes)))
        return (vectors / vectors[0]).T
