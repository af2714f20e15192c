"""Numerical fluxes, for any system.

Each takes the primitive states w on both sides of a face, and gives f* - f(inside) along the
normal, of shape (states, ...). The second term sums to zero around a cell, and taking it off makes
the result exactly zero where the state is uniform. Below, Δ is outside minus inside, and `slow`
and `fast` bound the wave speeds. All are in Toro, Riemann Solvers and Numerical Methods for Fluid
Dynamics, chapter 10.
"""

from collections.abc import Callable

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import System

_TINY = 1e-150  # keeps 0/0 out of a fan without width, and makes no subnormal products


def _fan(system: System, inside: Floats, outside: Floats, normal: Floats) -> tuple[Floats, Floats]:
    """Davis's (1988) bounds: the slowest and the fastest wave speed of the two states."""
    slow_inside, fast_inside = system.wave_speeds(inside, normal)
    slow_outside, fast_outside = system.wave_speeds(outside, normal)
    return np.minimum(slow_inside, slow_outside), np.maximum(fast_inside, fast_outside)


def _jumps(
    system: System, inside: Floats, outside: Floats, normal: Floats
) -> tuple[Floats, Floats]:
    """Δu and Δf."""
    return (
        system.to_conserved(outside) - system.to_conserved(inside),
        system.flux(outside, normal) - system.flux(inside, normal),
    )


def rusanov(system: System, inside: Floats, outside: Floats, normal: Floats) -> Floats:
    """(Δf - max(-slow, fast) Δu) / 2, of Rusanov (1961)."""
    slow, fast = _fan(system, inside, outside, normal)
    state_jump, flux_jump = _jumps(system, inside, outside, normal)
    return 0.5 * (flux_jump - np.maximum(-slow, fast) * state_jump)


def hll(system: System, inside: Floats, outside: Floats, normal: Floats) -> Floats:
    """slow (fast Δu - Δf) / (fast - slow), of Harten, Lax and van Leer (1983).

    With slow ≤ 0 ≤ fast enforced, the formula covers supersonic faces too.
    """
    slow, fast = _fan(system, inside, outside, normal)
    slow, fast = np.minimum(slow, 0.0), np.maximum(fast, 0.0)
    state_jump, flux_jump = _jumps(system, inside, outside, normal)
    weight: Floats = slow * (1 / np.maximum(fast - slow, _TINY))  # both sides share the division
    return weight * (fast * state_jump + -flux_jump)  # a sum, so that it is fused


def hllc(
    system: System, inside: Floats, outside: Floats, normal: Floats, shock: Floats | None = None
) -> Floats:
    """f* = f + S (u* - u) on the upwind side of the middle wave.

    S is min(slow, 0) inside and max(fast, 0) outside. Without a middle wave, this is HLL.
    The flux is that of Toro, Spruce and Speares (1994).

    In 2D and 3D it has two faults: a carbuncle grows along strong shocks, and slow flow is
    damped far too much. There, `shock` is the share of HLL that cures the first, and the rest
    is corrected for the second.
    """
    slow, fast = _fan(system, inside, outside, normal)
    contact = system.contact_jumps(inside, outside, normal, slow, fast)
    if contact is None:
        return hll(system, inside, outside, normal)
    middle, inner_jump, outer_jump = contact
    _, flux_jump = _jumps(system, inside, outside, normal)
    flux = np.where(
        middle >= 0,
        np.minimum(slow, 0.0) * inner_jump,
        flux_jump + np.maximum(fast, 0.0) * outer_jump,
    )
    if shock is None:
        return flux
    flux = flux + system.low_mach_correction(inside, outside, normal, (slow, middle, fast))
    return flux + shock * (hll(system, inside, outside, normal) - flux)


def state_on_face(system: System, inside: Floats, outside: Floats, normal: Floats) -> Floats:
    """The primitive state that stays on the face in HLLC's fan, or without a middle wave in HLL's.

    The latter is u + (fast Δu - Δf) / (fast - slow), from the state u inside.
    """
    slow, fast = _fan(system, inside, outside, normal)
    if contact := system.contact_jumps(inside, outside, normal, slow, fast):
        middle, inner_jump, outer_jump = contact
        stars = system.to_conserved(inside) + inner_jump, system.to_conserved(outside) + outer_jump
        star = np.where(middle >= 0, *stars)
    else:
        state_jump, flux_jump = _jumps(system, inside, outside, normal)
        star = system.to_conserved(inside) + (fast * state_jump - flux_jump) / (fast - slow + _TINY)
    return np.where(slow >= 0, inside, np.where(fast <= 0, outside, system.to_primitive(star)))


def flux_weights(
    flux: str, system: System, inside: Floats, outside: Floats, normal: Floats
) -> tuple[Floats, Floats]:
    """(a, ν) in f* - f(inside) = a Δf - ν Δu: Rusanov's for that flux, and else HLL's."""
    slow, fast = _fan(system, inside, outside, normal)
    if FLUXES[flux] is rusanov:
        return np.full_like(slow, 0.5), 0.5 * np.maximum(-slow, fast)
    slow, fast = np.minimum(slow, 0.0), np.maximum(fast, _TINY)
    weight = slow / (slow - fast)
    return weight, weight * fast


FLUXES: dict[str, Callable[..., Floats]] = {"hll": hll, "hllc": hllc, "rusanov": rusanov}
