"""The flow and the numbers in a stored result, in the form that an estimator takes."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.names import hdf5_name
from hpcipm.outputs.definitions import file_key
from hpcipm.outputs.derived import DerivedFields, Flow
from hpcipm.outputs.readings import number_response, of_values
from hpcipm.results.sealed import Items
from hpcipm.results.stored import nodal_primitives, rows_of, scaled_system
from hpcipm.statistics.response import VALUE, Response
from hpcipm.statistics.rules import estimator_for

if TYPE_CHECKING:
    from hpcipm.results.result import Result

_VALUES_AT_ONCE = 1 << 20
_SAME_NORMAL, _SAME_MEAN_NORMAL = 1e-3, 0.3
_OF_FACES = "mean", "variance", "quantile", "probability", "standard_error"


def _places(file: Items, path: str, rows: Integers) -> Floats:
    """As a `Flow` has them."""
    if f"{path}_at_nodes" in file:
        return rows_of(file[f"{path}_at_nodes"], rows)
    return rows_of(file[path], rows)[:, None]


class Responses:
    def __init__(self, result: "Result") -> None:
        self._result, self._case, self._centroids = result, result.case, result.centroids
        self.rule, self._units = result.case.rule(), dict(result["units"])
        self.system = scaled_system(result.case, self._centroids.shape[1], self._units)
        self._derived = DerivedFields(result.case, self.system, self._units)

    @property
    def wall_paths(self) -> list[tuple[str, ...]]:
        """The statistics that only a boundary has."""
        levels = [("quantile", repr(level)) for level in self._case.output.quantiles]
        groups = [("mean",), ("variance",), *levels]
        return [(*group, name) for group in groups for name in self._derived.wall_names]

    def of_number(self, name: str) -> Response:
        """Earlier releases kept only the number itself, and not what its formula has read."""
        result, numbers = self._result, self._derived.numbers
        formula, nodal = numbers.formulas[name], result[f"numbers/{name}/nodes"]
        paths = {t: f"readings/{file_key(self._case, t)}" for t in numbers.calls_in(formula)}
        if all(path in result for path in paths.values()):
            readings = {text: result[path] for text, path in paths.items()}
            return number_response(self._derived, formula, readings, {"t": result.time}, len(nodal))
        return of_values(self._derived, nodal)

    def of_cells(self, points: int) -> Iterator[Response]:
        """Of all cells, in parts that are small enough to be sampled at so many `points`."""
        for cells in self._parts(np.arange(len(self._centroids)), points):
            with self._result._file.opened() as file:
                w = nodal_primitives(file, self._case.traits, self.system, self.rule, cells)
                places = _places(file, "mesh/centroids", cells)
            flow = self._flow(w, places, "restart/cells", cells)
            yield self._derived.response(flow)

    def on_faces(
        self, path: Sequence[str], cells: Integers, normals: Floats
    ) -> tuple[Integers, Floats]:
        """A statistic, such as ("mean", "mach"), on the faces with these cells and normals.

        Gives the places of the faces that the file has, and their values. A periodic face is no
        boundary to the flow, and some statistics belong to the cells alone.
        """
        if "surface" not in self._result or path[0] not in _OF_FACES:
            return np.zeros(0, np.int64), np.zeros(0)
        places, faces = self._faces_of(cells, normals)
        faces, inverse = np.unique(faces, return_inverse=True)
        found = [self._statistic(path, self._on_faces(part)).T for part in self._parts(faces)]
        return places, np.concatenate(found)[inverse] if found else np.zeros(0)

    def moments_on_faces(self, cells: Integers, normals: Floats) -> dict[str, Floats]:
        """The mean and the variance of everything, by path. A periodic face has NaN."""
        if "surface" not in self._result:
            return {}
        (places, faces), found = self._faces_of(cells, normals), dict[str, Floats]()
        faces, inverse = np.unique(faces, return_inverse=True)
        estimator, parts = estimator_for(self._case, self.rule), dict[str, list[Floats]]()
        for part in self._parts(faces):
            response = self._derived.response(self._on_faces(part))
            with np.errstate(all="ignore"):  # a formula may be undefined
                for name, values in response.at_nodes(self.rule.values).quantities.items():
                    values = values.swapaxes(-1, -2) * response.units.get(name, 1.0)
                    for statistic, own in estimator.mean_and_variance(values).items():
                        parts.setdefault(f"{statistic}/{name}", []).append(own.T)
        for path, each in parts.items():
            found[path] = np.full((len(cells), *each[0].shape[1:]), np.nan)
            found[path][places] = np.concatenate(each)[inverse]
        return found

    def offsets_of_faces(self, cells: Integers, normals: Floats, levels: Sequence[float]) -> Floats:
        """Levels x faces: quantiles of how far each lies from its mean place, along its normal."""
        places, faces = self._faces_of(cells, normals)
        surface, found = self._result["surface"], np.full((len(levels), len(cells)), np.nan)
        shifts = surface["middles_at_nodes"][faces] - surface["middles"][faces, None]
        offsets = of_values(self._derived, (shifts * normals[places, None]).sum(axis=-1))
        tails = estimator_for(self._case, self.rule, levels).tails(offsets).found
        found[:, places] = [tails[f"quantile/{level!r}", VALUE] for level in levels]
        return found

    def _faces_of(self, cells: Integers, normals: Floats) -> tuple[Integers, Integers]:
        """Which of these the file has, and where."""
        from scipy.spatial import KDTree

        surface = self._result["surface"]
        tree = KDTree(np.column_stack([surface["cells"], surface["normals"]]))
        distances, faces = tree.query(np.column_stack([cells, normals]))
        is_same = distances < (_SAME_MEAN_NORMAL if self._case.deformation else _SAME_NORMAL)
        return np.flatnonzero(is_same), faces[is_same]

    def _parts(self, rows: Integers, points: int = 0) -> list[Integers]:
        length = max(8, _VALUES_AT_ONCE // max(points, self.rule.weights.size))
        return [rows[start : start + length] for start in range(0, len(rows), length)]

    def _on_faces(self, faces: Integers) -> Flow:
        with self._result._file.opened() as file:
            values, middles = (
                rows_of(file["surface/values"], faces),
                _places(file, "surface/middles", faces),
            )
            wall = (
                np.moveaxis(rows_of(file["surface/wall"], faces), -1, 0)
                if "surface/wall" in file
                else None
            )
        w = self.system.with_wave_speed(np.moveaxis(values, -1, 0))
        return self._flow(w, middles, "surface", faces)._replace(wall=wall)

    def _flow(self, w: Floats, places: Floats, group: str, rows: Integers) -> Flow:
        with self._result._file.opened() as file:
            tallies = {
                each.key: rows_of(file[f"{group}/{each.key}"], rows)
                for each in self._derived.numbers.cells.aggregates.values()
            }
        return Flow(w, places, self._result.time, tallies)

    def _statistic(self, path: Sequence[str], flow: Flow) -> Floats:
        """[Components x] faces."""
        statistic, name, response = (
            "/".join(path[:-1]),
            hdf5_name(path[-1]),
            self._derived.response(flow),
        )
        levels, conditions = self._case.output.quantiles, self._derived.conditions
        estimator = estimator_for(self._case, self.rule, levels, conditions)
        with np.errstate(all="ignore"):  # a formula may be undefined
            if "probability" in path[:2] or path[0] == "quantile":
                return estimator.tails(response).found[statistic, name]
            values = response.at_nodes(self.rule.values).quantities[name].swapaxes(-1, -2)
            values = values * response.units.get(name, 1.0)
            return (estimator.mean_and_variance(values) | estimator.further_statistics(values))[
                statistic
            ]
