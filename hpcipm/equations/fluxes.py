"""Numerical fluxes, for any system.

Each gives f*(inside, outside) - f(inside). The second term sums to zero around a cell, and
taking it off makes the result exactly zero in a uniform flow.
"""

import numpy as np

from hpcipm.equations.system import Array, System

_TINY = 1e-150  # keeps 0/0 out of a fan without width, and makes no subnormal products


def _fan(system: System, inside: Array, outside: Array, normal: Array) -> tuple[Array, Array]:
    """Davis's bounds on the wave speeds."""
    slow_inside, fast_inside = system.wave_speeds(inside, normal)
    slow_outside, fast_outside = system.wave_speeds(outside, normal)
    return np.minimum(slow_inside, slow_outside), np.maximum(fast_inside, fast_outside)


def _jumps(system: System, inside: Array, outside: Array, normal: Array) -> tuple[Array, Array]:
    return (
        system.to_conserved(outside) - system.to_conserved(inside),
        system.flux(outside, normal) - system.flux(inside, normal),
    )


def rusanov(system: System, inside: Array, outside: Array, normal: Array) -> Array:
    slow, fast = _fan(system, inside, outside, normal)
    state_jump, flux_jump = _jumps(system, inside, outside, normal)
    return 0.5 * (flux_jump - np.maximum(-slow, fast) * state_jump)


def hll(system: System, inside: Array, outside: Array, normal: Array) -> Array:
    """Harten, Lax and van Leer (1983)."""
    slow, fast = _fan(system, inside, outside, normal)
    slow, fast = np.minimum(slow, 0.0), np.maximum(fast, _TINY)
    state_jump, flux_jump = _jumps(system, inside, outside, normal)
    return slow / (fast - slow) * (fast * state_jump - flux_jump)


def hllc(system: System, inside: Array, outside: Array, normal: Array) -> Array:
    """Toro, Spruce and Speares (1994). It is HLL for a system without a middle wave."""
    slow, fast = _fan(system, inside, outside, normal)
    contact = system.contact_jumps(inside, outside, normal, slow, fast)
    if contact is None:
        return hll(system, inside, outside, normal)
    middle, inner_jump, outer_jump = contact
    _, flux_jump = _jumps(system, inside, outside, normal)
    return np.where(
        middle >= 0,
        np.minimum(slow, 0.0) * inner_jump,
        flux_jump + np.maximum(fast, 0.0) * outer_jump,
    )


FLUXES = {"hll": hll, "hllc": hllc, "rusanov": rusanov}
