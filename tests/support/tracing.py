"""Compares traced code with numpy itself."""

import numpy as np

from hpcipm.simd import trying
from hpcipm.simd.trying import as_table, from_table  # noqa: F401


class Traced(trying.Traced):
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
