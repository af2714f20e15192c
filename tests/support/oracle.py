"""Filtered IPM for the Euler equations in plain numpy. It shares no code with the package.

Arrays are cells x (modes or nodes) x states. All boundaries are walls.
"""

import math

import numpy as np
from numpy.polynomial import legendre

GAMMA = 1.4


def pressure(u):
    return (GAMMA - 1) * (u[..., -1] - 0.5 * (u[..., 1:-1] ** 2).sum(-1) / u[..., 0])


def entropy_variables(u):
    density, internal = u[..., 0], pressure(u) / (GAMMA - 1)
    first = (
        GAMMA
        - np.log(internal * density**-GAMMA)
        - 0.5 * (u[..., 1:-1] ** 2).sum(-1) / (density * internal)
    )
    return np.concatenate(
        [first[..., None], u[..., 1:-1] / internal[..., None], -(density / internal)[..., None]], -1
    )


def ansatz(v):
    beta, square = -v[..., -1:], (v[..., 1:-1] ** 2).sum(-1, keepdims=True)
    density = np.exp((v[..., :1] - GAMMA + square / (2 * beta) - np.log(beta)) / (GAMMA - 1))
    return density * np.concatenate(
        [np.ones_like(beta), v[..., 1:-1] / beta, 1 / beta + square / (2 * beta**2)], -1
    )


def hll(left, right, normal):
    def flux_and_speeds(u):
        across, p = u[..., 1:-1] @ normal / u[..., 0], pressure(u)
        flux = u * across[..., None]
        flux[..., 1:-1] += p[..., None] * normal
        flux[..., -1] += p * across
        sound = np.sqrt(GAMMA * p / u[..., 0])
        return flux, across - sound, across + sound

    (f_l, slow_l, fast_l), (f_r, slow_r, fast_r) = flux_and_speeds(left), flux_and_speeds(right)
    slow = np.minimum(np.minimum(slow_l, slow_r), 0)[..., None]
    fast = np.maximum(np.maximum(fast_l, fast_r), 0)[..., None]
    return (fast * f_l - slow * f_r + slow * fast * (right - left)) / (fast - slow)


def gains(name, strength, order, degree, step):
    i = np.arange(degree + 1)
    erfc = np.array([math.erfc(2 * order**0.5 * (k / degree - 0.5)) / 2 for k in i])
    return {
        "none": np.ones(degree + 1),
        "l2": 1 / (1 + strength * (i * (i + 1)) ** 2),
        "exponential": np.exp(np.log(2.0**-52) * (i / degree) ** order * strength * step),
        "erfc": np.where(i > 0, erfc ** (strength * step), 1),
        "fokker-planck": np.exp(-strength * i * (i + 1)),
    }[name]


def geometry(points, cells):
    """Centroids, volumes, and for each cell its faces as (neighbour or None, normal · area)."""
    if points.shape[1] == 1:
        last = len(cells) - 1
        faces = [
            [(c - 1 if c else None, -np.ones(1)), (c + 1 if c < last else None, np.ones(1))]
            for c in range(last + 1)
        ]
        return points[cells].mean(1), np.diff(points[:, 0]), faces
    edges = [list(zip(cell, np.roll(cell, -1), strict=True)) for cell in cells]
    owner = {edge: c for c, own in enumerate(edges) for edge in own}
    faces = [
        [(owner.get((b, a)), (points[b] - points[a])[::-1] * [1, -1]) for a, b in own]
        for own in edges
    ]
    return (
        points[cells].mean(1),
        np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) / 2,
        faces,
    )


class Oracle:
    def __init__(self, degree, nodes, penalty):
        self.xi, weights = legendre.leggauss(nodes)
        self.phi = legendre.legvander(self.xi, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)
        self.weights, self.penalty = weights / 2, penalty
        self.project = self.phi.T * self.weights

    def close(self, target):
        """Damped Newton from the mean state, with du/dv by complex steps."""
        size, states = target[0].size, target.shape[-1]
        v = np.zeros_like(target)
        v[:, 0] = entropy_variables(target[:, 0])

        def gradient(v):
            return self.project @ ansatz(self.phi @ v) + self.penalty * v - target

        def objective(v):
            with np.errstate(all="ignore"):
                potential = (GAMMA - 1) * ansatz(self.phi @ v)[..., 0] @ self.weights
            return potential + (v * (self.penalty / 2 * v - target)).sum((1, 2))

        while abs(gradient(v)).max() > 1e-12:
            jacobian = np.stack(
                [ansatz(self.phi @ v + 1e-30j * e).imag * 1e30 for e in np.eye(states)], -1
            )
            hessian = np.einsum(
                "iq,qj,cqab->ciajb", self.project, self.phi, jacobian, optimize=True
            )
            hessian = hessian.reshape(-1, size, size) + self.penalty * np.eye(size)
            step = np.linalg.solve(hessian, gradient(v).reshape(-1, size, 1)).reshape(v.shape)
            while (bad := ~(objective(v - step) <= objective(v) + 1e-13)).any():
                step[bad] /= 2
            v = v - step
        return ansatz(self.phi @ v)

    def limit(self, nodal, push):
        """The share of `push` that leaves half the density, and then half the pressure."""
        share = np.ones(nodal.shape[:2])
        for margin in (lambda u: u[..., 0], pressure):
            before, after = margin(nodal), margin(nodal + share[..., None] * push)
            with np.errstate(all="ignore"):
                share = np.where(after < before / 2, share * before / 2 / (before - after), share)
        return share.min(1)[:, None, None]

    def run(self, nodal, volumes, faces, step, count, gain, limited):
        """The final moments, and how many times the filter was limited."""
        filtered, limits = self.project @ nodal, 0
        for _ in range(count):
            nodal, change = self.close(filtered), np.zeros_like(nodal)
            for c, own in enumerate(faces):
                for neighbour, vector in own:
                    area = np.linalg.norm(vector)
                    normal, mirror = vector / area, nodal[c].copy()
                    mirror[:, 1:-1] -= 2 * np.outer(mirror[:, 1:-1] @ normal, normal)
                    outside = mirror if neighbour is None else nodal[neighbour]
                    change[c] -= step * area / volumes[c] * hll(nodal[c], outside, normal)
            moments = filtered + self.project @ change
            damped = (gain[:, None] - 1) * moments
            share = self.limit(nodal + change, self.phi @ damped) if limited else 1
            filtered, limits = moments + share * damped, limits + np.sum(share < 1)
        return moments, limits


def share_below(heights, levels):
    """Simplices x levels, for a linear function with distinct `heights` at the corners."""
    corners = heights.shape[1]
    gaps = (heights[:, None, :] - heights[:, :, None] + np.eye(corners)).prod(axis=-1)
    terms = np.maximum(levels - heights[..., None], 0) ** (corners - 1) / gaps[..., None]
    return np.where(levels < heights.max(axis=1)[:, None], terms.sum(axis=1), 1)
