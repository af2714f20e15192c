"""From a stored file back to the flow at the quadrature nodes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from hpcipm.arrays import Floats, Integers
from hpcipm.case import Case
from hpcipm.case.traits import MethodTraits
from hpcipm.equations import System
from hpcipm.equations.rescaled import in_solver_units
from hpcipm.results.sealed import Items
from hpcipm.results.systems import Absent
from hpcipm.uncertainty import RandomSpace, Rule

if TYPE_CHECKING:
    import h5py


def scaled_system(case: Case, dimension: int, units: Mapping[str, float]) -> System:
    """The system as the solver sees it."""
    if isinstance(case.equations, Absent):
        case.equations.refuse()
    return in_solver_units(case.system(dimension), units)


def nodal_primitives(
    file: Items, traits: MethodTraits, system: System, space: Rule, cells: Integers
) -> Floats:
    """The flow in the solver's units, components x cells x nodes.

    It comes from `ansatz`, except in the cells that `nodal/cells` lists. `cells` must ascend.
    """
    stored = rows_of(file["ansatz"], cells)
    if not traits.modal:
        return np.moveaxis(stored, -1, 0)
    assert isinstance(space, RandomSpace)
    coefficients = stored.reshape(len(stored), len(space.elements), -1, system.states)
    values = np.moveaxis(space.basis @ coefficients, -1, 0).reshape(system.states, len(stored), -1)
    with np.errstate(all="ignore"):  # a cell that keeps nodal values may have no ansatz
        w: Floats = system.from_expansion(values, traits.entropic)
    if "nodal" in file:
        listed = file["nodal/cells"][()]
        _, ours, theirs = np.intersect1d(cells, listed, assume_unique=True, return_indices=True)
        w[:, ours] = np.moveaxis(rows_of(file["nodal/values"], theirs), -1, 0)
    return w


def rows_of(dataset: "h5py.Dataset", rows: Integers, *more: slice) -> Floats:
    """`rows` ascend. HDF5 reads a slice much faster than a list."""
    if len(rows) and rows[-1] - rows[0] < 4 * len(rows):
        return dataset[rows[0] : rows[-1] + 1, *more][rows - rows[0]]
    return dataset[rows, *more]
