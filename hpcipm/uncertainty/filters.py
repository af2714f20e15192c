"""The paper's filters, which multiply each mode of the moments by a gain."""

from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from annotated_types import Ge, Gt
from scipy import special

from hpcipm.arrays import Floats
from hpcipm.errors import InputError
from hpcipm.uncertainty.space import RandomSpace

_LOG_MACHINE_ACCURACY = -52 * np.log(2)


@dataclass(frozen=True)
class Filter:
    """The `[filter]` table."""

    name: Literal["none", "l2", "exponential", "erfc", "fokker-planck"] = "none"
    strength: Annotated[float, Ge(0)] | None = None
    order: Annotated[float, Gt(0)] | None = None
    limit: bool = True

    def __post_init__(self) -> None:
        if self.name != "none" and self.strength is None:
            raise InputError(f'the filter "{self.name}" needs a strength. Add one.')
        if self.scales_with_step and self.order is None:
            raise InputError(f'the filter "{self.name}" needs an order. Add one, such as 10.')

    @property
    def scales_with_step(self) -> bool:
        return self.name in ("exponential", "erfc")

    def log_gains(self, space: RandomSpace) -> tuple[Floats, Floats]:
        """(a, b) such that each mode's gain in a step of length dt is exp(a + b dt)."""
        total = np.zeros(len(space.modes))
        for distribution, degree in zip(space.inputs.values(), space.modes.T, strict=True):
            factor = self._log_factor(
                degree / max(space.degree, 1), distribution.eigenvalues(degree)
            )
            total += np.where(degree > 0, factor, 0.0)  # erfc would otherwise damp the mean
        return (0 * total, total) if self.scales_with_step else (total, 0 * total)

    def _log_factor(self, relative_degree: Floats, eigenvalue: Floats) -> Floats:
        """ln g for one input's degree i of N, whose polynomial has the eigenvalue μ ≤ 0.

        With the strength λ, the order α and the machine's accuracy ε, the gains g of Alldredge,
        Frank, Kusch and McClarren are:

            l2              1 / (1 + λ μ²)
            fokker-planck   exp(λ μ)
            exponential     ε^(λ Δt (i/N)^α)
            erfc            (erfc(2 √α (i/N - 1/2)) / 2)^(λ Δt)
        """
        strength, order = self.strength or 0.0, self.order or 0.0
        match self.name:
            case "none":
                return np.zeros_like(relative_degree)
            case "l2":
                return -np.log1p(strength * eigenvalue**2)
            case "fokker-planck":
                return strength * eigenvalue
            case "exponential":
                return strength * _LOG_MACHINE_ACCURACY * relative_degree**order
            case "erfc":  # erfc(z)/2 is the normal distribution function at -z sqrt(2)
                return strength * special.log_ndtr(np.sqrt(8 * order) * (0.5 - relative_degree))
