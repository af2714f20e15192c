"""What the estimators are asked about: anything whose value depends on the random inputs."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, Self

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.case.expressions import Variables

_ROUNDING = 1e-13


class States(Protocol):
    """What an interpolation must know of its variables. A `System` is one such."""

    @property
    def states(self) -> int: ...

    def with_wave_speed(self, primitives: Floats) -> Floats: ...

    def within_margins(self, w: Floats) -> Mask: ...

    def magnitudes(self, w: Floats) -> Floats: ...


class _Unbounded(NamedTuple):
    """Variables that may take any value."""

    states: int

    def with_wave_speed(self, primitives: Floats) -> Floats:
        return primitives

    def within_margins(self, w: Floats) -> Mask:
        return ~np.isnan(w).any(axis=0)

    def magnitudes(self, w: Floats) -> Floats:
        return 0 * w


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

    @classmethod
    def of_numbers(cls, numbers: Mapping[str, Floats], known: Variables | None = None) -> Self:
        """From each one's values at the nodes. Conditions may also use what is `known`."""

        def evaluate(values: Floats, _: Integers, inputs: Variables) -> Outcome:
            quantities = dict(zip(numbers, values, strict=True))
            return Outcome(quantities, {**quantities, **inputs, **(known or {})})

        carriers = np.stack([*numbers.values()])[:, None]
        return cls(_Unbounded(len(numbers)), carriers, evaluate, {}, True)

    @property
    def rows(self) -> Integers:
        return np.arange(self.carriers.shape[1])

    def at_nodes(self, inputs: Mapping[str, Floats], nodes: slice = slice(None)) -> Outcome:
        """`inputs` are a rule's values."""
        columns = {name: values.reshape(-1, 1)[nodes] for name, values in inputs.items()}
        return self.evaluate(self.carriers[..., nodes].swapaxes(1, 2), self.rows, columns)

    def has_spread(self) -> Mask:
        """For each row, whether its carriers differ between the nodes beyond rounding."""
        values = self.carriers[: self.kind.states]
        allowed = _ROUNDING * self.kind.magnitudes(self.carriers[..., :1])
        return (abs(values - values[..., :1]) > allowed).any(axis=0).any(axis=-1)
