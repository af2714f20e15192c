"""Newton steps without a Hessian, in single precision.

They apply <φ φᵀ (du/dv)⁻¹>, which is near the Hessian's inverse where du/dv varies little over
the inputs. A Gauss rule of degree + 1 nodes is enough for that, and the states at its nodes come
straight from the moments.
"""

from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Mask
from hpcipm.equations import System
from hpcipm.scheme.moments import tuning
from hpcipm.scheme.moments.basis import Basis, to_modes, to_nodes
from hpcipm.scheme.moments.dual.matrices import (
    cholesky,
    jacobian_triangle,
    solve_lower,
    solve_upper,
    unfold,
)
from hpcipm.simd import Pack, Table, outlined, traced
from hpcipm.simd.lanes import maximum, minimum, where


class Preconditioner(NamedTuple):
    basis: Basis  # of the short rule
    modal: Table  # scratch
    nodal: Table  # scratch
    factors: Table  # of du/dv at each node


@traced
def _factor_and_diagonal(system: System, state: Pack, shift: float) -> tuple[Pack, Pack]:
    """Of du/dv. The diagonal is zero where the state is inadmissible."""
    w = system.to_primitive(state)
    jacobian = unfold(jacobian_triangle(system, w, state))
    diagonal = np.where(system.within_margins(w), jacobian[np.diag_indices(len(state))], 0.0)
    return cholesky(jacobian, jacobian, shift), diagonal


@traced
def _is_even(low: Pack, high: Pack) -> Mask:
    return (low > tuning.EVENNESS * high).all(axis=0)


@outlined
def prepare_preconditioner(
    system: System,
    preconditioner: Preconditioner,
    element: int,
    before: Table,
    after: Table,
    penalty: float,
) -> Mask:
    """Midway between two sets of moments. Gives the lanes where du/dv is even enough."""
    for mode in range(len(preconditioner.modal)):
        preconditioner.modal[mode] = 0.5 * (before[mode] + after[mode])
    to_nodes(preconditioner.basis, element, preconditioner.modal, preconditioner.nodal)
    preconditioner.factors[0], low = _factor_and_diagonal(system, preconditioner.nodal[0], penalty)
    high = low
    for node in range(1, len(preconditioner.nodal)):
        preconditioner.factors[node], diagonal = _factor_and_diagonal(
            system, preconditioner.nodal[node], penalty
        )
        low, high = minimum(low, diagonal), maximum(high, diagonal)
    return _is_even(low, high)


@outlined
def apply_preconditioner(
    preconditioner: Preconditioner, element: int, sides: Table, result: Table, lanes: Mask
) -> None:
    """The step <φ (du/dv)⁻¹ φᵀ g>, for the gradient g. Both are modes x states."""
    modal, nodal = preconditioner.modal, preconditioner.nodal
    for mode in range(len(modal)):
        modal[mode] = sides[mode]
    to_nodes(preconditioner.basis, element, modal, nodal)
    for node in range(len(nodal)):
        factor = preconditioner.factors[node]
        nodal[node] = solve_upper(factor, solve_lower(factor, nodal[node]))
    to_modes(preconditioner.basis, element, nodal, modal)
    for mode in range(len(modal)):
        result[mode] = where(lanes, modal[mode], result[mode])
