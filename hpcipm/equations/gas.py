"""The parts of a gas's states, by name. Only this file knows where they lie."""

from typing import NamedTuple, Self

from hpcipm.arrays import Floats


class Gas(NamedTuple):
    """The primitive state w."""

    density: Floats
    velocity: Floats  # (dimension, ...)
    pressure: Floats
    sound: Floats

    @classmethod
    def of(cls, w: Floats) -> Self:
        return cls(w[0], w[1:-2], w[-2], w[-1])


class Conserved(NamedTuple):
    """The state u, or the dual variable of each of its parts."""

    mass: Floats
    momentum: Floats  # (dimension, ...)
    energy: Floats

    @classmethod
    def of(cls, u: Floats) -> Self:
        return cls(*split(u))


def split(state: Floats) -> tuple[Floats, Floats, Floats]:
    """A scalar, a vector and a scalar: the layout of u, and of (ρ, q, p)."""
    return state[0], state[1:-1], state[-1]
