"""Exact statistics of a Riemann problem whose states and position may be uncertain."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case, Values
from hpcipm.errors import InputError
from hpcipm.results.result import Result
from hpcipm.uncertainty.sampling import equally_likely_points

_SAMPLES = 4000  # Gauss nodes would leave steps at a shock, which second derivatives pick up
_SAMPLES_OF_SEVERAL = 16384
_VALUES_AT_ONCE = 1 << 16


class Statistics(NamedTuple):
    mean: Mapping[str, Floats]
    variance: Mapping[str, Floats]


def _refusal(why: str) -> InputError:
    return InputError(
        f"This case has no exact solution here: {why}. There is one for a single jump in 1D. "
        "Compare with a reference run instead, such as collocation on many nodes."
    )


def _evaluate(values: Values, inputs: Mapping[str, Floats], x: Floats) -> Floats:
    parts = [part({**inputs, "x": x, "t": 0.0}) for parts in values.values() for part in parts]
    return np.array(np.broadcast_arrays(x, *inputs.values(), *parts)[1 + len(inputs) :], float)


class _Jump:
    """The two states and the position between them, for each sample of the inputs."""

    def __init__(self, case: Case) -> None:
        if not case.mesh.interval:
            raise _refusal("it is not 1D")
        if case.deformation or case.fields:
            raise _refusal("it has a deformation or a random field")
        if case.start is not None:
            raise _refusal("it starts from a result")
        count = _SAMPLES if len(case.random) == 1 else _SAMPLES_OF_SEVERAL
        self.case, points = case, equally_likely_points(case.joint.variables, count)
        self.inputs, self.system = case.joint.values(points), case.system(1)
        low, high = self.ends = [np.full(len(points), end) for end in case.mesh.ranges[0]]
        self.left, self.right = (_evaluate(case.initial, self.inputs, end) for end in self.ends)
        for _ in range(60):
            middle = 0.5 * (low + high)
            on_left = (_evaluate(case.initial, self.inputs, middle) == self.left).all(axis=0)
            low, high = np.where(on_left, middle, low), np.where(on_left, high, middle)
        self.position = high

    def at(self, x: Floats, time: float) -> Floats:
        """Primitive variables x places x samples."""
        left, right, distance = self.left[:, None], self.right[:, None], x[:, None] - self.position
        initial = np.where(distance < 0, left, right)
        matches = (_evaluate(self.case.initial, self.inputs, x[:, None]) == initial).all(axis=0)
        if not (matches | (abs(distance) < 1e-12 * np.ptp(self.ends))).all():
            raise _refusal("its initial state is not two constant states")
        with np.errstate(all="ignore"):
            return self.system.riemann(left, right, distance / time) if time else initial

    def check_boundaries(self, time: float) -> None:
        system, named = self.system, {k.lower(): b for k, b in self.case.boundary.items()}
        for name, x, state, normal in zip(
            ("left", "right"), self.ends, (self.left, self.right), (-1, 1), strict=True
        ):
            boundary = named.get(name) or named.get("default")
            if boundary is None or boundary.type == "periodic":
                raise _refusal("it is periodic")
            if any("t" in part.variables for parts in boundary.values.values() for part in parts):
                raise _refusal(f"its {name} boundary depends on time")
            if boundary.is_metered:
                raise _refusal(f"its {name} boundary has a mass flow")
            inside = system.with_wave_speed(state)
            given = _evaluate(boundary.values, self.inputs, x)
            outside = getattr(system, boundary.type)(inside, given, np.array([[normal]]))
            if not np.allclose(outside, inside, rtol=1e-9, atol=1e-12 * abs(inside).max()):
                raise _refusal(f"its {name} boundary starts a wave of its own")
            undisturbed = np.allclose(
                self.at(x[:1], time)[:, 0], state, rtol=1e-9, atol=1e-12 * abs(inside).max()
            )
            if boundary.type != "extrapolate" and not undisturbed:
                raise _refusal(f"a wave has reached its {name} boundary")


def check_solvable(case: Case, time: float) -> None:
    """Raises `InputError`, with the reason, unless there is an exact solution."""
    if not case.course.has_time:
        raise _refusal("it is steady")
    jump = _Jump(case)
    jump.at(np.linspace(*case.mesh.ranges[0], 33), 0.0)
    jump.check_boundaries(time)


def exact_statistics(result: Result) -> Statistics:
    """At the result's centroids and time."""
    check_solvable(result.case, result.time)
    jump, x = _Jump(result.case), result.centroids[:, 0]
    system = jump.system
    means, variances = [], []
    for places in np.array_split(
        x, min(len(x), 1 + len(x) * len(jump.position) // _VALUES_AT_ONCE)
    ):
        quantities = system.quantities(system.with_wave_speed(jump.at(places, result.time)))
        means.append({name: values.mean(axis=-1).T for name, values in quantities.items()})
        variances.append({name: values.var(axis=-1).T for name, values in quantities.items()})
    return Statistics(
        *(
            {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
            for parts in (means, variances)
        )
    )
