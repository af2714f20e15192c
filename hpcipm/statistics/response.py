"""What the estimators are asked about: anything whose value depends on the random inputs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case.expressions import Variables

#: The name of a number's one quantity.
VALUE = "value"

_ROUNDING = 1e-13


class States(Protocol):
    """What an interpolation must know of its variables. A `System` is one such."""

    @property
    def states(self) -> int: ...

    def with_wave_speed(self, primitives: Floats) -> Floats: ...

    def within_margins(self, w: Floats) -> Mask: ...

    def magnitudes(self, w: Floats) -> Floats: ...


class Joined(NamedTuple):
    """Variables that may take any value, and then the primitive variables of some states."""

    system: States
    free: int
    flows: int

    @property
    def states(self) -> int:
        return self.free + self.flows * self.system.states

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return primitives

    def states_in(self, w: Floats) -> list[Floats]:
        """The system's own, with their wave speeds."""
        flows = w[self.free :].reshape(self.flows, self.system.states, *w.shape[1:])
        with np.errstate(all="ignore"):
            return [*map(self.system.with_wave_speed, flows)]

    def within_margins(self, w: Floats) -> Mask:
        return np.all([w[0] == w[0], *map(self.system.within_margins, self.states_in(w))], axis=0)

    def magnitudes(self, w: Floats) -> Floats:
        return np.concatenate(
            [abs(w[: self.free]), *map(self.system.magnitudes, self.states_in(w))]
        )


class Outcome(NamedTuple):
    """Of a response at some points. The arrays are [components x] points x rows."""

    quantities: Mapping[str, Floats]
    variables: Variables  # for the conditions, in the user's units


class Response(NamedTuple):
    """Some quantities in each of some rows. A field has a row for each cell, and a number one.

    The quantities follow from the *carriers*, and only those are interpolated between the nodes.
    """

    kind: States
    carriers: Floats  # components x rows x nodes
    #: Takes the carriers as components x points x rows, the rows' numbers, and the inputs there.
    evaluate: Callable[[Floats, Integers, Variables], Outcome]
    units: Mapping[str, float]  # of those quantities that are not in the user's units yet
    uses_inputs: bool  # whether the outcome can vary where the carriers do not

    @property
    def rows(self) -> Integers:
        return np.arange(self.carriers.shape[1])

    def at_nodes(self, inputs: Mapping[str, Floats], nodes: slice = slice(None)) -> Outcome:
        """`inputs` are a rule's values."""
        columns = {name: values.reshape(-1, 1)[nodes] for name, values in inputs.items()}
        return self.evaluate(self.carriers[..., nodes].swapaxes(1, 2), self.rows, columns)

    def shrunk(self, weights: Floats, shares: Floats) -> "Response":
        """Each row's deviations from its mean are smaller by that row's share."""
        means = self.carriers[..., :1] + (self.carriers - self.carriers[..., :1]) @ weights[:, None]
        return self._replace(carriers=means + (1 - shares[:, None]) * (self.carriers - means))

    def has_spread(self) -> Mask:
        """For each row, whether its carriers differ between the nodes beyond rounding."""
        values = self.carriers[: self.kind.states]
        allowed = _ROUNDING * self.kind.magnitudes(self.carriers[..., :1])
        return (abs(values - values[..., :1]) > allowed).any(axis=0).any(axis=-1)
