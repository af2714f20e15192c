"""How far each point of the mesh moves at each node.

That is a function of the point's place, so a rank finds it for its own cells without the others.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case import Values
from hpcipm.case.deformation import NORMALS
from hpcipm.case.schema import EVERYWHERE
from hpcipm.errors import InputError
from hpcipm.mesh.skin import Skin
from hpcipm.mesh.spline import Spline
from hpcipm.mesh.vectors import coordinates, dot, norm, rotated
from hpcipm.problem.values import HUGE, inputs_at, variables_at
from hpcipm.uncertainty import Rule

#: From points x dimension to points x nodes x dimension.
Shifts = Callable[[Floats], Floats]

_GRAZING = 0.1  # the square of the sine below which two boundaries meet too flatly to cross
_MISMATCH = 1e-3  # of the largest displacement, by which a periodic pair's may differ


class Squeeze(NamedTuple):
    """The least share of its volume that a part of some cell keeps."""

    share: float = np.inf
    cell: int = -1  # its number in the mesh
    node: int = 0
    place: tuple[float, ...] = ()
    inputs: str = ""  # their values at that node, in words


@dataclass(frozen=True)
class Deformation:
    formulas: Values
    skin: Skin
    revolved: bool

    @property
    def variables(self) -> set[str]:
        return {name for parts in self.formulas.values() for p in parts for name in p.variables}

    def shifts(self, rule: Rule) -> Shifts:
        if EVERYWHERE in self.formulas:
            return self._direct(rule)
        shifts, (*sliding, (_, spline)) = self._of_named(rule), self._stages
        for (known, through), (then, _) in zip(sliding, self._stages[1:], strict=True):
            new = then & ~known
            found = _in_columns(through, shifts[known])(self.skin.points[new])
            shifts[new] = rotated(self.skin.free[new, None], found)
            self._make_periodic(shifts, tested=np.zeros_like(new), rule=rule)
        return _in_columns(spline, shifts)

    @functools.cached_property
    def _is_named(self) -> Mask:
        named = np.concatenate([part.members for part in self.skin.parts.values()])
        return np.isin(np.arange(len(self.skin.points)), named)

    @functools.cached_property
    def _stages(self) -> list[tuple[Mask, Spline]]:
        """The known points: the named and the fixed, then also those on edges, then on planes."""
        freedoms = np.where(self._is_named, 0, self.skin.freedoms)
        stages = (freedoms <= count for count in np.unique(freedoms))
        return [(known, Spline(self.skin.points[known])) for known in stages]

    def _of_named(self, rule: Rule) -> Floats:
        """Where boundaries meet, a point goes to where they cross after they have moved."""
        points, parts, free, _ = self.skin
        wanted = [self._given(name, points[m], rule, n) for name, (m, n) in parts.items()]
        shifts, counts = np.zeros((len(points), *wanted[0].shape[1:])), np.zeros(len(points))
        for (members, _), own in zip(parts.values(), wanted, strict=True):
            shifts[members] += own
            counts[members] += 1
        shifts = rotated(free[:, None], shifts / np.maximum(counts, 1)[:, None, None])
        matrices, gaps = np.zeros_like(free), np.zeros_like(shifts)
        for (members, normals), own in zip(parts.values(), wanted, strict=True):
            along = rotated(free[members], normals)
            matrices[members] += along[..., None] * along[:, None]
            gaps[members] += (
                along[:, None] * dot(own - shifts[members], normals[:, None])[..., None]
            )
        sizes, axes = np.linalg.eigh(matrices)
        inverses = axes / np.where(sizes > _GRAZING, sizes, np.inf)[:, None] @ axes.swapaxes(1, 2)
        shifts += rotated(free[:, None], rotated(inverses[:, None], gaps))
        self._make_periodic(shifts, self._is_named, rule)
        return shifts

    def _direct(self, rule: Rule) -> Shifts:
        from scipy.spatial import KDTree

        def given(points: Floats) -> Floats:
            shifts = self._given(EVERYWHERE, points, rule)
            if self.revolved:
                shifts[points[:, 1] == 0, :, 1] = 0.0
            return shifts

        if not self.skin.copies:
            return given
        on_skin, tree = given(self.skin.points), KDTree(self.skin.points)
        self._make_periodic(on_skin, np.ones(len(on_skin), bool), rule, may_stretch=True)

        def periodic(points: Floats) -> Floats:
            distances, nearest = tree.query(points)
            return np.where(distances[:, None, None] == 0, on_skin[nearest], given(points))

        return periodic

    def _given(
        self, name: str, points: Floats, rule: Rule, normals: Floats | None = None
    ) -> Floats:
        known = {} if normals is None else dict(zip(NORMALS, normals.T[..., None], strict=False))
        known |= variables_at(rule, points)
        shifts = np.empty((len(points), rule.weights.size, points.shape[1]))
        for axis, formula in enumerate(self.formulas[name]):
            shifts[..., axis] = formula(known)
        for point, node, axis in np.argwhere(~(abs(shifts) < HUGE))[:1]:
            raise InputError(
                f"deformation.{name} is {shifts[point, node, axis]:.6g} at "
                f"{coordinates(points[point])}{inputs_at(rule, node, self.variables)}, but must "
                "be a number. Guard the formula, as with max(x, 0) under a root."
            )
        return shifts

    def _make_periodic(
        self, shifts: Floats, tested: Mask, rule: Rule, may_stretch: bool = False
    ) -> None:
        """The two sides of a pair meet half way. The `tested` points must be there already."""
        allowed = _MISMATCH * abs(shifts).max()
        for rotation, first, second in self.skin.copies:
            gaps = shifts[second] - rotated(rotation, shifts[first])
            gaps -= gaps.mean(axis=0) * may_stretch
            for pair, node in np.argwhere((norm(gaps) > allowed) & tested[first, None])[:1]:
                here, there = (coordinates(self.skin.points[k[pair]]) for k in (first, second))
                raise InputError(
                    f"[deformation] moves the periodic points {here} and {there} differently"
                    f"{inputs_at(rule, node, self.variables)}. Make the formula periodic, or let "
                    "it vanish there."
                )
            shifts[first] += rotated(rotation.T, 0.5 * gaps)
            shifts[second] -= 0.5 * gaps


def _in_columns(spline: Spline, values: Floats) -> Shifts:
    interpolant = spline.through(values.reshape(len(values), -1))
    return lambda points: interpolant(points).reshape(len(points), *values.shape[1:])
