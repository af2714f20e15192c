"""Runs any numpy function through the tracer, for comparison with numpy itself."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.simd import LANES, Kernel, Table, packed, traced


def as_table(values: Floats) -> Floats:
    """From (...components, samples) to a table of packs, with a sample in each lane."""
    table = packed((values.shape[-1] // LANES,), values.shape[:-1], values.dtype)
    table[:] = np.moveaxis(values.reshape(*values.shape[:-1], -1, LANES), -2, 0)
    return table


def from_table(table: Floats) -> Floats:
    values = np.moveaxis(np.asarray(table), 0, -2)
    return values.reshape(*values.shape[:-2], -1)


class Traced:
    """`function(constant, *arrays)` gives a dict of arrays. One kernel computes them all."""

    def __init__(self, function: Callable[..., dict[str, Any]]) -> None:
        self._function = function
        #: The shape and the precision of each result, as the tracer has found them.
        self.layouts: dict[str, tuple[tuple[int, ...], object]] = {}

        @traced
        def body(constant: object, inputs: list[Table], outputs: list[Table], block: int) -> None:
            results = function(constant, *(table[block] for table in inputs))
            self.layouts = {name: (pack.shape, pack.dtype) for name, pack in results.items()}
            for table, pack in zip(outputs, results.values(), strict=True):
                table[block] = pack

        @Kernel
        def trial(constant: object, inputs: list[Table], outputs: list[Table], blocks: int) -> None:
            for block in range(blocks):
                body(constant, inputs, outputs, block)

        self._kernel = trial

    def __call__(
        self, constant: object, *arrays: Floats, shapes: Sequence[tuple[int, ...]]
    ) -> list[Floats]:
        blocks = arrays[0].shape[-1] // LANES
        outputs = tuple(packed((blocks,), shape) for shape in shapes)
        self._kernel.specialized()(constant, tuple(map(as_table, arrays)), outputs, blocks)
        return [from_table(table) for table in outputs]
