"""The types of numpy arrays. Each array's shape is given where it is declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
#: Truth values that a kernel reads or writes.
Flags = NDArray[np.int8]
#: A structured array, such as the cell records of `mesh.geometry`.
Records = NDArray[Any]  # numpy's types cannot name the fields
