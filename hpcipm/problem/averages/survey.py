"""What the formulas on a tape can do anywhere in a box. It misses no feature, however small."""

import functools
from typing import Any, NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Mask
from hpcipm.problem.averages import tuning
from hpcipm.problem.averages.intervals import PEAKED, RANGES, ROUGHNESS, WAVES, Bounds
from hpcipm.problem.averages.tape import Function, Tape, larger
from hpcipm.uncertainty.fields import Expansion

#: Switches further apart on the tape share a bit, which costs only needless cuts.
_BITS = 64


class Survey(NamedTuple):
    """Of all the formulas. The arrays broadcast to the boxes and nodes."""

    outputs: list[Bounds]
    branches: list[Bounds]
    roughness: Floats
    open: Any

    def is_open(self, switch: int) -> Mask:
        return self.open & _bit(switch) != 0


class Surveyor:
    def __init__(self, tape: Tape, mesh_bounds: Floats) -> None:
        self.tape = tape
        self._bits = {place: _bit(switch) for switch, place in enumerate(tape.switches)}
        #: By place, the bounds over the whole mesh at each node.
        self.everywhere = {k: Bounds(v, v) for k, v in tape.uniform.items()}
        for axis, ends in enumerate(mesh_bounds.T):
            self.everywhere[axis] = Bounds(*np.repeat(ends[:, None], tape.nodes, axis=1))
        apply = functools.partial(self._bounds, np.arange(tape.nodes))
        tape.run(tape.order, self.everywhere, apply, kept=range(len(tape.operations)))

    def __call__(self, low: Floats, high: Floats, nodes: Integers) -> Survey:
        """`low` and `high` are dimension x boxes, with a node for each box.

        With one more axis of length 1, each box is taken at all `nodes`.
        """
        tape, values, rest = self.tape, self._leaves(low, high, nodes), self.tape.order
        targets = {*tape.outputs, *tape.switches}
        # The boxes of a grid share their ranges, so a long formula of one coordinate is bounded
        # once for each range.
        for axis in sorted(tape.axes):
            along = [k for k in rest if tape.operations[k].axes == {axis}]
            if len(along) < tuning.LONG_FORMULA:
                continue
            rest = [k for k in rest if tape.operations[k].axes != {axis}]
            kept = targets.union(*(tape.operations[k].operands for k in rest))
            values |= self._along(axis, along, kept.intersection(along), low, high, nodes)
        tape.run(rest, values, functools.partial(self._bounds, nodes), targets)
        outputs = [values[k] for k in tape.outputs]
        return Survey(outputs, [values[k] for k in tape.switches], *_inherited(outputs))

    def _along(
        self,
        axis: int,
        order: list[int],
        kept: set[int],
        low: Floats,
        high: Floats,
        nodes: Integers,
    ) -> dict[int, Bounds]:
        """Runs operations that depend on `axis` alone, on one box of each kind."""
        has_own_nodes = low.ndim == 2
        ranges = np.unique((low[axis] + 1j * high[axis]).ravel(), return_inverse=True)[1]
        kinds = ranges * self.tape.nodes + nodes if has_own_nodes else ranges
        _, boxes, rows = np.unique(kinds, return_index=True, return_inverse=True)
        nodes = nodes[boxes] if has_own_nodes else nodes
        values = self._leaves(low[:, boxes], high[:, boxes], nodes)
        self.tape.run(order, values, functools.partial(self._bounds, nodes), kept)
        return {k: Bounds(*(a[rows] if np.ndim(a) else a for a in values[k])) for k in kept}

    def _leaves(self, low: Floats, high: Floats, nodes: Integers) -> dict[int, Bounds]:
        uniform = self.tape.uniform_for(self.tape.order, self.tape.outputs, nodes)
        return dict(enumerate(map(Bounds, low, high))) | {
            k: Bounds(v, v) for k, v in uniform.items()
        }

    def _bounds(self, nodes: Integers, place: int, operands: list[Bounds]) -> Bounds:
        function, places = self.tape.operations[place][:2]
        if function in (np.where, larger):
            return _choice(function, *operands)
        if isinstance(function, Expansion):
            return _random_field(function, operands)
        low, high = RANGES[function](*operands)
        roughness, switches = _inherited(operands)
        if function in ROUGHNESS:
            top = []
            if function in PEAKED:
                tops = PEAKED[function](self.everywhere[places[0]])
                top = [np.broadcast_to(tops, self.tape.nodes)[nodes]]
            own = ROUGHNESS[function](*operands, *top)
            roughness = np.fmax(roughness, own if function in WAVES else own.clip(max=tuning.NOISE))
        if place in self._bits:
            switches = np.broadcast_to(switches | self._bits[place], np.shape(low))
            return _only(low != high, Bounds(low, high, roughness, switches))
        if function is np.multiply and all(self.tape.operations[k].axes for k in places):
            return _only((low != 0) | (high != 0), Bounds(low, high, roughness, switches))
        return Bounds(low, high, roughness, switches)


def _random_field(field: Expansion, operands: list[Bounds]) -> Bounds:
    axes, amplitudes = operands[: -field.of.modes], [a.low for a in operands[-field.of.modes :]]
    middle = field(*(0.5 * (axis.low + axis.high) for axis in axes), *amplitudes)
    width = np.sqrt(sum(axis.width**2 for axis in axes))
    reach, roughness = 0.5 * width * field.steepest(*amplitudes), 2 * width / field.of.length
    return Bounds(middle - reach, middle + reach, roughness / tuning.WAVE_STEP + 0 * middle)


def _bit(switch: int) -> np.uint64:
    return np.uint64(1 << switch % _BITS)


def _inherited(operands: list[Bounds]) -> tuple[Any, Any]:
    """The roughness and the open switches of them all. A single number stands for none."""
    roughness = [part.roughness for part in operands if np.ndim(part.roughness)]
    bits = [part.open for part in operands if np.ndim(part.open)]
    return (
        functools.reduce(np.fmax, roughness) if roughness else 0.0,
        functools.reduce(np.bitwise_or, bits) if bits else np.uint64(0),
    )


def _only(where: Mask, bounds: Bounds) -> Bounds:
    """With the roughness and the switches mattering only `where`."""
    flags = (np.where(where, f, f.dtype.type(0)) if np.ndim(f) else f for f in bounds[2:])
    return Bounds(bounds.low, bounds.high, *flags)


def _choice(function: Function, condition: Bounds, a: Bounds, b: Bounds) -> Bounds:
    may_be_a, may_be_b = condition.high != 0, condition.low == 0
    if function is larger:
        low, high = np.maximum(a.low, b.low), np.maximum(a.high, b.high)
    else:
        low = np.where(may_be_a, np.where(may_be_b, np.minimum(a.low, b.low), a.low), b.low)
        high = np.where(may_be_a, np.where(may_be_b, np.maximum(a.high, b.high), a.high), b.high)
    return Bounds(low, high, *_inherited([condition, _only(may_be_a, a), _only(may_be_b, b)]))
