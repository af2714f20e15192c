"""The file of one batch of samples, which has their flows and readings but no statistics."""

import io
import json
import math
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.results.result import Result

#: Of each kind of array that has a row for each cell or face: its axis of samples.
_SAMPLE_AXES = {
    r"(restart/cells|surface)/over_time/.*": 2,
    r"ansatz|restart/cells/.*|surface/(values|wall)|.*_at_nodes": 1,
}
#: Under a deformation, these are means over the samples.
MEANS = "mesh/points", "mesh/centroids", "mesh/volumes", "surface/middles", "surface/normals"
#: The same array as `ansatz`.
FLOWS = "restart/cells/flows"
_LARGE = re.compile(r"ansatz|mesh/(?!fingerprint).*|surface/.*|restart/cells/.*")
#: What an earlier release's result, which is one batch, has besides.
_STATISTICS = re.compile(
    r"(checksums|moments|mean|variance|quantile|probability|sobol\w*|resolution|standard_error"
    r"|paraview)(/.*)?"
)


def sample_axis(path: str) -> int | None:
    return next((axis for kind, axis in _SAMPLE_AXES.items() if re.fullmatch(kind, path)), None)


class Place(NamedTuple):
    """Of an array in a file. Thousands of files could not all be kept open."""

    path: Path
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def read(self, rows: range) -> Floats:
        width = math.prod(self.shape[1:])
        start = self.offset + rows.start * width * self.dtype.itemsize
        found: Floats = np.fromfile(self.path, self.dtype, len(rows) * width, offset=start)
        return found.reshape(len(rows), *self.shape[1:])


class Contents(NamedTuple):
    attributes: dict[str, Any]
    small: dict[str, Any]
    large: dict[str, Place]

    @property
    def kept(self) -> Integers:
        """The places of the samples that are no repeats."""
        return np.flatnonzero(self.small["quadrature/weights"])

    def packed(self) -> Floats:
        """All but the large arrays and the case, as bytes."""
        attributes = {k: np.asarray(v).tolist() for k, v in self.attributes.items() if k != "case"}
        buffer = io.BytesIO()
        np.save(buffer, np.bytes_(json.dumps([attributes, list(self.small)])))
        for array in self.small.values():
            np.save(buffer, np.asarray(array).astype(np.asarray(array).dtype.str))
        return np.frombuffer(buffer.getvalue(), np.uint8)


def unpacked(packed: Floats) -> Contents:
    buffer = io.BytesIO(packed.tobytes())
    attributes, names = json.loads(np.load(buffer).item())
    return Contents(attributes, {name: np.load(buffer) for name in names}, {})


def contents_of(result: Result) -> Contents:
    """Without any batches that it was merged from."""
    with result._file.opened() as items:
        file = items.untested  # whoever reads a large array tests it
        contents, names = Contents(dict(file.attrs), {}, {}), list[str]()
        file.visit(names.append)
        for name in names:
            if name == FLOWS or name.startswith("restart/batches") or _STATISTICS.fullmatch(name):
                continue
            if hasattr(item := file[name], "shape") and _LARGE.fullmatch(name):
                offset = item.id.get_offset() or 0  # an empty array has none
                contents.large[name] = Place(result.path, offset, item.shape, item.dtype)
            elif hasattr(item, "shape"):
                contents.small[name] = items[name][()]
    return contents
