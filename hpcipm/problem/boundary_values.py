"""What a boundary is given at the quadrature nodes, checked against its faces."""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats, Mask
from hpcipm.case.schema import DIRECTION, MASS_FLOW
from hpcipm.case.temperature import FromTemperature
from hpcipm.equations import System
from hpcipm.equations.system import dot
from hpcipm.errors import InputError
from hpcipm.mesh.vectors import coordinates
from hpcipm.problem.problem import Patch
from hpcipm.problem.values import HUGE, GivenValues, inputs_at, place_of
from hpcipm.uncertainty import Rule

_GRAZING = 1e-6  # a smaller cosine is the rounding of a direction along the face


class BoundaryValues:
    """A mass flow belongs to the whole boundary, and all other values to its faces."""

    def __init__(self, patch: Patch, system: System, space: Rule) -> None:
        values = dict(patch.condition.values)
        self._where, self._space = f"boundary.{patch.name}", space
        self.depend_on_time = GivenValues(self._where, values, system, space).depend_on_time
        self._mass_flow = values.pop(MASS_FLOW, ())
        self._on_faces = GivenValues(self._where, values, system, space)
        self.keys = self._on_faces.keys
        #: By component. Beside a mass flow, a temperature gives the density at a pressure of 1.
        self.per_pressure: Mask = np.array(
            [
                bool(self._mass_flow) and isinstance(part, FromTemperature)
                for part in self._on_faces.formulas
            ],
            bool,
        )

    def __call__(self, points: Floats, normals: Floats, time: float = 0.0) -> Floats:
        """Components x faces x nodes, in the user's units. The arguments are a `FaceShapes`'s."""
        values = self._on_faces(points, time)
        if DIRECTION in self.keys:
            self._check_direction(values[np.array(self.keys) == DIRECTION], points, normals, time)
        return values

    def scaled(
        self, points: Floats, normals: Floats, units: Mapping[str, float], time: float
    ) -> Floats:
        scales = [1.0 if key == DIRECTION else units[key] for key in self.keys]
        return self(points, normals, time) / np.reshape(scales, (-1, 1, 1))

    def mass_flow(self, time: float = 0.0) -> Floats:
        """At each node, in the user's units."""
        (formula,), space = self._mass_flow, self._space
        inputs = {name: values.ravel() for name, values in space.values.items()}
        flow = formula({**inputs, "t": time}) * np.ones(space.weights.size)
        for node in np.flatnonzero(~((flow >= 0) & (flow < HUGE))):
            when = f" at t = {time:g}" * ("t" in formula.variables)
            raise InputError(
                f"[{self._where}]: {MASS_FLOW} is {flow[node]:.6g}{when}{inputs_at(space, node)}, "
                f"but must be a number from 0 to {HUGE:g}. The boundary's type tells which way it "
                "goes. Change the value, or the range of the inputs."
            ).at(node)
        return flow

    def _check_direction(self, vector: Floats, points: Floats, normals: Floats, t: float) -> None:
        length, inward = np.sqrt(dot(vector, vector)), -dot(vector, np.moveaxis(normals, -1, 0))
        is_zero = length < 1 / HUGE
        for face, node in np.argwhere(is_zero | (inward <= _GRAZING * length))[:1]:
            place = place_of(points, face, node) + f" and t = {t:g}" * self.depend_on_time
            fault = "has no length" if is_zero[face, node] else "does not point into the domain"
            raise InputError(
                f"[{self._where}]: {DIRECTION} is {coordinates(vector[:, face, node])} at {place}"
                f"{inputs_at(self._space, node)}, which {fault}. Give a vector within 90 degrees "
                f"of the inward normal, which there is {place_of(0.0 - normals, face, node)}, or "
                f"remove {DIRECTION}."
            ).at(node)
