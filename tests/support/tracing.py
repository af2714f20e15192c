"""Runs any numpy function through the tracer, for comparison with numpy itself."""

import numpy as np

from hpcipm.simd import LANES, Kernel, packed, traced


def as_table(values):
    """From (...components, samples) to a table of packs, with a sample in each lane."""
    table = packed((values.shape[-1] // LANES,), values.shape[:-1], values.dtype)
    table[:] = np.moveaxis(values.reshape(*values.shape[:-1], -1, LANES), -2, 0)
    return table


def from_table(table):
    values = np.moveaxis(np.asarray(table), 0, -2)
    return values.reshape(*values.shape[:-2], -1)


class Traced:
    """`function(constant, *arrays)` gives a dict of arrays. One kernel computes them all."""

    def __init__(self, function):
        self._function = function
        self.layouts = {}

        @traced
        def body(constant, inputs, outputs, block):
            results = function(constant, *(table[block] for table in inputs))
            self.layouts = {name: (pack.shape, pack.dtype) for name, pack in results.items()}
            for table, pack in zip(outputs, results.values(), strict=True):
                table[block] = pack

        @Kernel
        def trial(constant, inputs, outputs, blocks):
            for block in range(blocks):
                body(constant, inputs, outputs, block)

        self._kernel = trial

    def __call__(self, constant, *arrays, shapes):
        blocks = arrays[0].shape[-1] // LANES
        outputs = tuple(packed((blocks,), shape) for shape in shapes)
        self._kernel.specialized()(constant, tuple(map(as_table, arrays)), outputs, blocks)
        return [from_table(table) for table in outputs]

    def assert_like_numpy(self, constant, *arrays, rtol, atol=0.0, traced_constant=None):
        """The same shapes, precisions and values, NaN and infinity included."""
        with np.errstate(all="ignore"):
            expected = self._function(constant, *arrays)
        shapes = [values.shape[:-1] for values in expected.values()]
        results = self(traced_constant or constant, *arrays, shapes=shapes)
        for (name, exact), ours in zip(expected.items(), results, strict=True):
            dtype = np.float64 if exact.dtype.kind == "i" else exact.dtype
            assert self.layouts[name] == (exact.shape[:-1], dtype), name
            np.testing.assert_allclose(ours, exact, rtol=rtol, atol=atol, err_msg=name)
