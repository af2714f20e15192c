"""Finds the shift or the rotation that takes one boundary onto another."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.mesh.vectors import coordinates, norm

_MOST_GUESSES = 16
_TIE = 1e-3  # points this nearly as far out as the farthest may all be its image


class Motion(NamedTuple):
    """x ↦ rotation x + shift."""

    rotation: Floats
    shift: Floats

    def __call__(self, points: Floats) -> Floats:
        return points @ self.rotation.T + self.shift

    @property
    def turns(self) -> bool:
        return not np.array_equal(self.rotation, np.eye(len(self.shift)))

    @property
    def inverse(self) -> "Motion":
        return Motion(self.rotation.T, -self.shift @ self.rotation)

    @property
    def rotation_vector(self) -> Floats:
        """Along the axis in space, and as long as the angle."""
        from scipy.spatial.transform import Rotation

        matrix, dimension = np.eye(3), len(self.shift)
        matrix[:dimension, :dimension] = self.rotation
        return Rotation.from_matrix(matrix).as_rotvec()

    @property
    def axis(self) -> Floats:
        """A unit vector in 3D. It is zero for a shift, and in 2D."""
        vector = self.rotation_vector
        return vector[: len(self.shift)] / (np.linalg.norm(vector) or 1.0)

    def onto_axis(self, points: Floats) -> Floats:
        """The nearest points that this rotation leaves in place."""
        drift = np.eye(len(self.shift)) - self.rotation
        return points + (self(points) - points) @ np.linalg.pinv(drift, 1e-9).T

    def describe_rotation(self) -> str:
        angle = np.degrees(np.linalg.norm(self.rotation_vector))
        centre = self.onto_axis(np.zeros_like(self.shift))
        size = 10.0 ** np.ceil(np.log10(np.linalg.norm(self.shift) + 1))
        about = coordinates(size * np.round(centre / size, 4) + 0.0)
        if len(centre) == 3:
            about = f"the axis along {coordinates(self.axis.round(4) + 0.0)} through {about}"
        return f"a rotation of {angle:.5g} degrees about {about}"

    @classmethod
    def shifting(cls, points: Floats, images: Floats) -> Self:
        return cls(np.eye(points.shape[1]), images.mean(axis=0) - points.mean(axis=0))

    @classmethod
    def rotating(cls, points: Floats, images: Floats) -> Self:
        """The least-squares rotation of Kabsch (1976), less any slide along its axis."""
        start, end = points.mean(axis=0), images.mean(axis=0)
        left, _, right = np.linalg.svd((images - end).T @ (points - start))
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
        screw = cls(left @ right, end - left @ right @ start)
        return cls(screw.rotation, screw.shift - (screw.shift @ screw.axis) * screw.axis)


class Match(NamedTuple):
    """How well a motion takes some points onto others."""

    motion: Motion
    images: Integers  # for each point, the one nearest to where the motion takes it
    gaps: Floats  # points x dimension: from that one to there

    @property
    def misfit(self) -> float:
        return float(norm(self.gaps).max())


class Matcher:
    """For two sets of points, and the sums of the area vectors of their faces."""

    def __init__(self, points: Floats, targets: Floats, areas: tuple[Floats, Floats]) -> None:
        from scipy.spatial import KDTree

        self._points, self._targets, self._areas = points, targets, areas
        self._tree = KDTree(targets)

    def match(self, motion: Motion) -> Match:
        moved = motion(self._points)
        images = self._tree.query(moved)[1]
        return Match(motion, images, moved - self._targets[images])

    def by_shift(self) -> Match:
        return self.match(Motion.shifting(self._points, self._targets))

    def by_rotation(self) -> Iterator[Match]:
        """One for each way in which the first boundary can be turned to face the second."""
        start, end = self._points.mean(axis=0), self._targets.mean(axis=0)
        for rotation in self._guesses():
            images = self.match(Motion(rotation, end - rotation @ start)).images
            yield self.match(Motion.rotating(self._points, self._targets[images]))

    def _guesses(self) -> Iterator[Floats]:
        """The outward normal must become the inward one. In 3D that leaves a spin about it open."""
        if not all(np.any(area) for area in self._areas):
            return
        here, there = (area / np.linalg.norm(area) for area in (self._areas[0], -self._areas[1]))
        if len(here) == 2:
            yield _frame(there, there[::-1] * [-1, 1]).T @ _frame(here, here[::-1] * [-1, 1])
            return
        arms, images = _arms(self._points, here), _arms(self._targets, there)
        farthest, lengths = arms[norm(arms).argmax()], norm(images)
        pairs = [(farthest, arm) for arm in images[lengths >= (1 - _TIE) * lengths.max()]]
        if (hinge := np.cross(here, there)).any():  # a round boundary has no farthest point
            pairs.insert(0, (hinge, hinge))
        for arm, image in pairs[:_MOST_GUESSES]:
            yield _frame(there, image).T @ _frame(here, arm)


def _arms(points: Floats, normal: Floats) -> Floats:
    """From the line along `normal` through the points' mean."""
    offsets = points - points.mean(axis=0)
    return offsets - np.outer(offsets @ normal, normal)


def _frame(normal: Floats, across: Floats) -> Floats:
    """Right-handed unit vectors as rows, of which the first two are given."""
    rows = [normal, across / np.linalg.norm(across)]
    return np.array(rows if len(normal) == 2 else [*rows, np.cross(rows[0], rows[1])])
