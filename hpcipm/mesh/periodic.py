"""Joins boundaries that are shifted or rotated copies of each other.

A file's coordinates are rounded, so its two sides are never quite alike, and what leaves through
one would not all enter through the other. The points of the second side are therefore moved onto
the exact images of the first's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.errors import InputError
from hpcipm.mesh.mesh import Mesh, face_keys
from hpcipm.mesh.motions import Match, Matcher, Motion
from hpcipm.mesh.vectors import area_vectors, coordinates, dot, norm

_EXACT, _SIX_DIGITS = 2e-14, 3e-5  # gaps, as shares of the largest coordinate
#: A gap may always be the first share of its face's size, and the second if six digits explain it.
_SMALL_GAP, _LARGEST_GAP = 0.01, 0.1
_THINNING = 0.25  # the share of its height that a cell may gain or lose
_CLEARLY_BETTER = 10.0
_PARALLEL = 1e-3  # the angle up to which a shift counts as being along a rotation's axis


class Turns(NamedTuple):
    """What takes a vector across a face, from the neighbour's side of a join to this one."""

    rotations: Floats  # count x dimension x dimension. The first is the identity
    of_sides: Integers  # each side's place among them


def compound_rotations(rotations: Floats) -> Floats:
    """Of n, the n² that lead across two faces: i n + j is j after i, and so j alone where i = 0."""
    return (rotations[None] @ rotations[:, None]).reshape(-1, *rotations.shape[1:])


class Join(NamedTuple):
    motion: Motion
    points: Integers
    images: Integers


class PeriodicPairs:
    """The pairs of a mesh, joined one by one."""

    def __init__(self, mesh: Mesh, revolved: bool = False) -> None:
        self._mesh, self._revolved, self.joins = mesh, revolved, list[Join]()
        self._size, self._is_exact = float(abs(mesh.points).max()), True
        self._rotations, self._turn_of_side = [np.eye(mesh.dimension)], np.zeros(0, np.int64)
        self.twins = mesh.twins.copy()

    @property
    def turns(self) -> Turns | None:
        """None unless some pair is rotated."""
        rotated = len(self._rotations) > 1
        return Turns(np.array(self._rotations), self._turn_of_side) if rotated else None

    def join(self, name: str, other: str) -> Motion:
        """Gives the motion that takes the boundary `name` onto `other`."""
        mesh = self._mesh
        ours, theirs = mesh.boundaries[name], mesh.boundaries[other]
        try:
            if len(ours) != len(theirs):
                raise InputError(f"they have {len(ours)} and {len(theirs)} {mesh.face_word}s")
            motion = Motion.shifting(mesh.side_middles(ours), mesh.side_middles(theirs))
            if mesh.dimension > 1:
                motion, theirs = self._matched(ours, theirs)
        except InputError as fault:
            raise InputError(
                f'The periodic boundaries "{name}" and "{other}" do not match: {fault}. '
                "One must be a shifted or a rotated copy of the other; in Gmsh, use Periodic "
                f"{'Surface' if mesh.dimension == 3 else 'Curve'}."
            ) from None
        self.twins[ours], self.twins[theirs] = theirs, ours
        if motion.turns:
            self._turn_of_side = np.resize(self._turn_of_side, len(self.twins))  # zeros at first
            self._turn_of_side[ours] = len(self._rotations)
            self._turn_of_side[theirs] = len(self._rotations) + 1
            self._rotations += [motion.rotation.T, motion.rotation]
        return motion

    def snapped_points(self) -> Floats:
        """The mesh's points, with each second side an exact copy of its first.

        A corner belongs to two pairs, and stays exact in both only if their motions commute. So
        a shift that runs nearly along the axis of a rotation is laid onto it.
        """
        if self._is_exact:
            return self._mesh.points
        points, axes = self._mesh.points.copy(), [join.motion.axis for join in self.joins]
        for motion, ours, theirs in self.joins:
            if motion.turns:
                points[ours[ours == theirs]] = motion.onto_axis(points[ours[ours == theirs]])
            for axis in axes if not motion.turns else ():
                along = (motion.shift @ axis) * axis
                if norm(motion.shift - along) < _PARALLEL * norm(motion.shift):
                    motion = motion._replace(shift=along)
            points[theirs] = motion(points[ours])
        return points

    def _matched(self, ours: Integers, theirs: Integers) -> tuple[Motion, Integers]:
        """The motion, and `theirs` in the order of `ours`."""
        mesh = self._mesh
        points, corners = np.unique(mesh.side_points[ours], return_inverse=True)
        targets, corners = np.unique(mesh.side_points[theirs]), corners.reshape(len(ours), -1)
        here, there = (area_vectors(mesh.side_corners(sides)) for sides in (ours, theirs))
        matcher = Matcher(mesh.points[points], mesh.points[targets], (here.sum(0), there.sum(0)))
        match, is_reversed = self._best(matcher, here.sum(0) @ there.sum(0) <= 0)
        motion, images = match.motion, targets[match.images]

        keys = face_keys(np.concatenate([images[corners], mesh.side_points[theirs]]))
        wanted, present = np.split(keys, 2)
        order = np.argsort(present)
        places = order[np.searchsorted(present, wanted, sorter=order) % len(order)]
        turned = here @ motion.rotation.T
        bad = (present[places] != wanted) | (dot(turned, there[places]) >= 0)
        bad |= self._are_too_wide(match.gaps[corners], theirs[places])
        if bad.any():
            place = coordinates(mesh.side_middles(ours[bad])[0])
            raise InputError(f"the {mesh.face_word} at {place} has no counterpart")
        self._is_exact &= match.misfit <= _EXACT * self._size
        join = Join(motion.inverse, images, points) if is_reversed else Join(motion, points, images)
        self.joins.append(join)
        return motion, theirs[places]

    def _best(self, matcher: Matcher, may_shift: bool) -> tuple[Match, bool]:
        """The simplest motion that fits, and whether it is the inverse of an earlier pair's.

        Pairs that meet must share their motion, or they would pull their common points apart.
        """
        shifted, exact = matcher.by_shift(), _EXACT * self._size
        if self._revolved and abs(shifted.motion.shift[1]) <= _SIX_DIGITS * self._size:
            shifted = matcher.match(shifted.motion._replace(shift=shifted.motion.shift * [1, 0]))
        own = [shifted] if may_shift else []
        if not (may_shift and shifted.misfit <= exact):
            own += sorted(matcher.by_rotation(), key=lambda match: match.misfit)[:1]
        candidates: Sequence[tuple[Match, bool]] = [
            *((matcher.match(join.motion), False) for join in self.joins),
            *((matcher.match(join.motion.inverse), True) for join in self.joins),
            *((match, False) for match in own or [shifted]),
        ]
        least = min(match.misfit for match in own or [shifted])
        enough = max(exact, min(_CLEARLY_BETTER * least, least + _SIX_DIGITS * self._size))
        return next(candidate for candidate in candidates if candidate[0].misfit <= enough)

    def _are_too_wide(self, gaps: Floats, sides: Integers) -> Mask:
        """`gaps` are sides x corners x dimension."""
        mesh = self._mesh
        corners = mesh.side_corners(sides)
        sizes, vectors = norm(corners - corners[:, :1]).max(axis=1), area_vectors(corners)
        allowed = np.clip(_SIX_DIGITS * self._size, _SMALL_GAP * sizes, _LARGEST_GAP * sizes)
        cells = mesh.points[mesh.cells[sides // mesh.faces_per_cell]]
        heights = np.ptp(dot(cells, vectors[:, None]), axis=1)
        thinning = abs(dot(gaps, vectors[:, None])).max(axis=1)
        return (norm(gaps).max(axis=1) > allowed) | (thinning > _THINNING * heights)
