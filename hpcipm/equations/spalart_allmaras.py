"""The turbulence model of Spalart and Allmaras, in the negative form of Allmaras et al. (2012).

This is "SA-neg" in NASA's Turbulence Modeling Resource. With χ = ν̃/ν, the vorticity Ω and the
distance d from the nearest wall, the eddy viscosity is ρ ν̃ fv1, and

    Dν̃/Dt = P - D + (div((ν + fn ν̃) ∇ν̃) + cb2 |∇ν̃|²) / σ.

The last term is taken as cb2 (div(ν̃ ∇ν̃) - ν̃ Δν̃), which needs only gradients at the faces.
"""

from dataclasses import dataclass

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.equations.system import dot
from hpcipm.equations.viscous import Hold, Laminar, Local, Place

_CV2, _CV3, _CN1, _LARGEST_R = 0.7, 0.9, 16.0, 10.0
_NUDGE = 1e-6  # of ν̃, as a share of itself and ν


@dataclass(frozen=True)
class Turbulent(Laminar):
    unit: Floats  # ν̃ over the state that stands for it
    turbulent_prandtl: Floats
    sigma: Floats
    kappa: Floats
    cb1: Floats
    cb2: Floats
    cv1: Floats
    cw2: Floats
    cw3: Floats
    ct3: Floats
    ct4: Floats

    @property
    def count(self) -> int:
        return self.dimension + 2

    def eddy_viscosity(self, density: Floats, values: Floats, viscosity: Floats) -> Floats:
        amount = density * self.unit * np.maximum(values[-1], 0.0)
        return amount * self._fv1(amount / viscosity)

    def outflow(self, face: Local, centre: Local, gradient: Floats, normal: Floats) -> Floats:
        own = -self._spreading(face, centre) * dot(gradient[:, -1], normal)
        return np.stack([*super().outflow(face, centre, gradient, normal), own])

    def residual(
        self, density: Floats, centre: Local, gradient: Floats, outflow: Floats, place: Place
    ) -> Floats:
        nu = self.unit * centre.own[0]
        source = self._source(nu, centre.molecular, self._vorticity(gradient), place) / self.unit
        outflow = np.stack([*outflow[:-1], density * (outflow[-1] - source)])
        return super().residual(density, centre, gradient, outflow, place)

    def diffusivity(self, density: Floats, face: Local) -> Floats:
        own = (face.molecular + (1 + self.cb2) * self.unit * np.abs(face.own[0])) / self.sigma
        return np.maximum(super().diffusivity(density, face), own)

    def stiffness(self, centre: Local, gradient: Floats, place: Place) -> Floats:
        nu, vorticity = self.unit * centre.own[0], self._vorticity(gradient)
        nudge = _NUDGE * (np.abs(nu) + centre.molecular)
        low, high = (self._source(x, centre.molecular, vorticity, place) for x in (nu, nu + nudge))
        return np.maximum((low - high) / nudge, 0.0)

    def coupling(self, w: Floats, face: Local, centre: Local, normal: Floats, hold: Hold) -> Floats:
        rows, place = list(super().coupling(w, face, centre, normal, hold)), self.count
        spreading = hold.along * np.maximum(self._spreading(face, centre), face.molecular)
        between = [np.zeros_like(spreading)] * (place - 1)
        rows[place] = self._in_states([-spreading * w[place], *between, spreading])
        return np.stack(rows)

    def _coefficients(self, density: Floats, values: Floats, viscosity: Floats) -> list[Floats]:
        _, conductivity, molecular = super()._coefficients(density, values, viscosity)
        eddy = self.eddy_viscosity(density, values, viscosity)
        stirring = eddy * (self.gamma / ((self.gamma - 1) * self.turbulent_prandtl))
        return [viscosity + eddy, conductivity + stirring, molecular]

    def _fv1(self, chi: Floats) -> Floats:
        return chi**3 / (chi**3 + self.cv1**3)

    def _spreading(self, face: Local, centre: Local) -> Floats:
        """The diffusivity of ν̃ at a face, as the cell at `centre` has it."""
        nu, own = self.unit * face.own[0], self.unit * centre.own[0]
        cube = np.minimum(nu / face.molecular, 0.0) ** 3
        fn = (_CN1 + cube) / (_CN1 - cube)
        return (face.molecular + fn * nu + self.cb2 * (nu - own)) / self.sigma

    def _vorticity(self, gradient: Floats) -> Floats:
        square = np.zeros_like(gradient[0, 0])
        for i in range(self.dimension):
            for j in range(i):
                square = square + (gradient[i, j] - gradient[j, i]) ** 2
        return np.sqrt(square)

    def _source(self, nu: Floats, molecular: Floats, vorticity: Floats, place: Place) -> Floats:
        """P - D, for this ν̃."""
        assert place.wall_distance is not None
        nearness, kappa_square = 1 / place.wall_distance**2, self.kappa**2
        cw1, positive = self.cb1 / kappa_square + (1 + self.cb2) / self.sigma, np.maximum(nu, 0.0)
        chi, frequency = positive / molecular, positive * nearness / kappa_square
        added = frequency * (1 - chi / (1 + chi * self._fv1(chi)))
        falls = added < -_CV2 * vorticity
        gap = np.where(falls, (_CV3 - 2 * _CV2) * vorticity - added, 1.0)
        eased = vorticity * (_CV2**2 * vorticity + _CV3 * added) / gap
        strain = vorticity + np.where(falls, eased, added)
        r = frequency / np.maximum(strain, frequency / _LARGEST_R + 1e-100)
        g = r + self.cw2 * (r**6 - r)
        fw = g * ((1 + self.cw3**6) / (g**6 + self.cw3**6)) ** (1 / 6)
        ft2 = self.ct3 * np.exp(-np.minimum(self.ct4 * chi * chi, 100.0))
        destruction = (cw1 * fw - self.cb1 / kappa_square * ft2) * nu * nearness
        recovery = self.cb1 * (1 - self.ct3) * vorticity + cw1 * nu * nearness
        return nu * np.where(nu < 0, recovery, self.cb1 * (1 - ft2) * strain - destruction)
