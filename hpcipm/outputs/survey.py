"""How far the fields' variances can be trusted, from each cell's errors and their sums."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcipm.arrays import Floats, Mask, Records
from hpcipm.mesh.vectors import coordinates
from hpcipm.outputs.answers import HEAVY_TAIL
from hpcipm.outputs.derived import NodalField
from hpcipm.outputs.formulas import some_state
from hpcipm.outputs.noise import Noise, Spreads
from hpcipm.parallel import Communicator
from hpcipm.parallel.sums import largest, totals
from hpcipm.problem.context import Context
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimator
from hpcipm.statistics.filtering import Filtering
from hpcipm.statistics.gauss.spectrum import Spectrum
from hpcipm.statistics.response import Response
from hpcipm.statistics.variance import stacked_quantities

_ROUNDING = 1e-11  # of a standard deviation, over its quantity's size
_TINY = 1e-300


@dataclass
class Verdict:
    """On the whole domain."""

    error: float = 0.0  # the largest relative L1 error of any quantity's variance
    notes: list[str] = field(default_factory=list)
    #: Of a sample set: the relative L1 standard errors of each variable's mean and variance.
    standard_errors: dict[str, tuple[float, float]] = field(default_factory=dict)
    #: Of each condition: its largest probability in any cell.
    peaks: dict[str, float] = field(default_factory=dict)


class Survey:
    """Gathers the errors of one rank's `cells`, some rows at a time."""

    def __init__(
        self,
        context: Context,
        estimator: Estimator,
        cells: Records,
        derived: Sequence[str],
        filtering: Filtering | None,
    ) -> None:
        self._context, self._estimator, self._cells = context, estimator, cells
        system, self._filtering = context.system, filtering
        self._slices = system.slices((*system.quantities(some_state(system)), *derived))
        self._primitive_rows = np.r_[tuple(self._slices[name] for name in system.primitive_names)]
        self._remedies = estimator.remedies()
        shape = len(self._slices), len(cells)
        self._variances, self._deviations, self._heaviness = np.zeros((3, *shape))
        self._ripples = np.zeros((2, system.states, len(cells)))  # and the variances beside them
        self._errors = np.zeros((len(self._remedies), *self._variances.shape))
        self._spreads = np.zeros((2, len(cells)))  # each cell's largest, and its largest leak

    def add(
        self,
        rows: slice,
        primitives: Floats,
        flow: Response,
        derived: Mapping[str, NodalField],
        fields: Mapping[str, Floats],
    ) -> None:
        """`fields` has the moments of these rows. Those past the last cell are left out."""
        system = self._context.system
        spread = [flow.has_spread(), *(np.ptp(f.values, axis=-1) > 0 for f in derived.values())]
        busy = np.flatnonzero(np.any(spread, axis=0)[: len(self._cells[rows])])
        primitives, cells = primitives[:, busy], rows.start + busy
        nodal = [stacked_quantities(system, primitives)]
        nodal += [each.values[None, busy] for each in derived.values()]
        errors = self._estimator.errors(np.concatenate(nodal), self._filtering)
        self._variances[:, cells] = self._by_quantity(errors.variance)
        self._errors[..., cells] = [*map(self._by_quantity, errors.causes)]
        if np.ndim(errors.heaviness):
            self._heaviness[:, cells] = self._by_quantity(np.asarray(errors.heaviness))
        sizes = [*flow.units.values(), *(each.sizes[busy] for each in derived.values())]
        for k, variance in enumerate(self._by_quantity(self._stacked(fields, "variance")[:, busy])):
            self._deviations[k, cells] = np.sqrt(variance) / sizes[k]
        if errors.spectrum:
            spectrum = Spectrum(*(part[self._primitive_rows] for part in errors.spectrum))
            self._ripples[..., cells] = spectrum.ripple, spectrum.variance
            spreads = Spreads.of(system, primitives, self._estimator.weights, spectrum)
            self._spreads[:, cells] = spreads.sizes.max(axis=0), spreads.leaks.max(axis=0)

    @functools.cached_property
    def noise(self) -> Noise:
        """Once all rows are added. Collective."""
        return Noise.of(self._context.case, *largest(self._context.communicator, self._spreads))

    def ripple_shares(self, rows: slice) -> Floats:
        """The filter's largest ripple in each of these rows, over the standard deviation."""
        ripples, variances = self._ripples[..., rows]
        return np.sqrt(ripples / np.maximum(variances, _ROUNDING**2)).max(axis=0)

    def rippled(self) -> Mask:
        """The cells whose distribution the filter has reshaped, once all are added. Collective."""
        ripples, variances = self._ripples
        least = tuning.SMALLEST_SHARE * largest(self._context.communicator, variances)[:, None]
        notable = ripples > tuning.NOTABLE_RIPPLE**2 * np.maximum(variances, least)
        return (notable & (variances > max(*self.noise, _ROUNDING) ** 2)).any(axis=0)

    def conclude(self, fields: Mapping[str, Floats]) -> tuple[Verdict, dict[str, Floats]]:
        """With the fields `resolution/NAME`, from all the others. Collective."""
        communicator, case, names = self._context.communicator, self._context.case, [*self._slices]
        floor = max(*self.noise, _ROUNDING, case.course.unconverged_spread)
        real = largest(communicator, self._deviations) >= 2 * floor
        self._errors[:, ~real] = 0.0
        errors = np.sqrt(sum(cause**2 for cause in self._errors))
        least = np.maximum(tuning.SMALLEST_SHARE * largest(communicator, self._variances), _TINY)
        relative = errors / np.maximum(self._variances, least[:, None])
        shares = self._share(errors, self._variances)
        verdict, worst = Verdict(float(shares.max())), int(shares.argmax())
        heaviness = (
            real * self._share(self._heaviness, self._variances) if case.is_sampled else 0 * shares
        )
        if why := self._estimator.why_no_estimate():
            verdict, relative = (
                Verdict(np.nan if len(self._estimator.weights) > 1 else 1.0, [why]),
                relative * np.nan,
            )
        elif heaviness.max() > 1:
            verdict.notes.append(HEAVY_TAIL.format(names[heaviness.argmax()]))
        elif verdict.error > self._estimator.tolerated:
            place = _place_of_largest(communicator, errors[worst], self._cells)
            remedy = self._remedies[self._totals(self._errors[:, worst]).argmax()]
            verdict.notes.append(
                f"The variance of {names[worst]} may be off by about {min(verdict.error, 1):.0%}, "
                f"most of all near {place}. {remedy} "
                f"The field resolution/{names[worst]} shows where."
            )
        if case.is_sampled:
            self._judge_samples(fields, verdict, real, shares)
        return verdict, {f"resolution/{n}": row for n, row in zip(names, relative, strict=True)}

    def _judge_samples(
        self, fields: Mapping[str, Floats], verdict: Verdict, real: Mask, of_variance: Floats
    ) -> None:
        """Adds the standard errors, and a note on what the Sobol indices leave."""
        groups = "mean", "variance", "standard_error/mean", "sobol_unexplained"
        means, variances, errors, left = (self._stacked(fields, group) for group in groups)
        sizes, names = np.hypot(means, np.sqrt(variances)), [*self._slices]
        of_mean = real * self._share(*map(self._by_quantity, (errors, sizes)))
        for name in self._context.case.equations.primitive_names:
            verdict.standard_errors[name] = (
                of_mean[names.index(name)],
                of_variance[names.index(name)],
            )
        unexplained = real * self._share(self._by_quantity(left * variances), self._variances)
        if unexplained.max() > tuning.TOLERATED_UNEXPLAINED:
            name = names[unexplained.argmax()]
            verdict.notes.append(
                f"The Sobol indices leave {unexplained.max():.0%} of the variance of {name} "
                f"unexplained, and the total indices may be off by as much. {self._remedies[0]} "
                f"The field sobol_unexplained/{name} shows where."
            )

    def _stacked(self, fields: Mapping[str, Floats], group: str) -> Floats:
        """One statistic of all quantities, components x cells. It is 0 if `fields` lack it."""
        if f"{group}/{next(iter(self._slices))}" not in fields:
            return np.zeros((max(part.stop for part in self._slices.values()), len(self._cells)))
        return np.vstack([fields[f"{group}/{name}"].T for name in self._slices])

    def _by_quantity(self, values: Floats) -> Floats:
        """A vector's components are summed."""
        return np.array([sum(values[part]) for part in self._slices.values()])

    def _totals(self, values: Floats) -> Floats:
        return totals(self._context.communicator, values * self._cells["volume"].astype(float))

    def _share(self, part: Floats, whole: Floats) -> Floats:
        """For each quantity, the ratio of the integrals over the domain."""
        return self._totals(part) / np.maximum(self._totals(whole), _TINY)


def _place_of_largest(communicator: Communicator, values: Floats, cells: Records) -> str:
    """A tie goes to the cell that the mesh has first."""
    values = np.where(np.isfinite(values), values, 0.0)
    own = [
        (-values[row], cells["number"][row], coordinates(cells["centroid"][row]))
        for row in np.lexsort((cells["number"], -values))[:1]
    ]
    return min(entry for entries in communicator.allgather(own) for entry in entries)[-1]
