"""How far the fields' variances can be trusted, from each cell's errors and their sums."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hpcipm.arrays import Floats, Mask, Records
from hpcipm.mesh.vectors import coordinates
from hpcipm.outputs.formulas import NodalField, some_state
from hpcipm.outputs.noise import Noise, Spreads
from hpcipm.parallel import Communicator
from hpcipm.parallel.sums import largest, totals
from hpcipm.problem.context import Context
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimator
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


class Survey:
    """Gathers the errors of one rank's `cells`, some rows at a time."""

    def __init__(
        self, context: Context, estimator: Estimator, cells: Records, derived: Sequence[str]
    ) -> None:
        self._context, self._estimator, self._cells = context, estimator, cells
        system, degree = context.system, context.case.method.degree
        self._slices = system.slices((*system.quantities(some_state(system)), *derived))
        self._primitive_rows = np.r_[tuple(self._slices[name] for name in system.primitive_names)]
        self._remedies = [*estimator.remedies(), f"Raise method.degree, which is {degree}."]
        self._variances, self._deviations = np.zeros((2, len(self._slices), len(cells)))
        self._errors = np.zeros((len(self._remedies), *self._variances.shape))
        self._spreads = np.zeros((2, len(cells)))  # each cell's largest, and its largest leak

    def add(
        self,
        rows: slice,
        flow: Response,
        derived: Mapping[str, NodalField],
        fields: Mapping[str, Floats],
    ) -> None:
        """`fields` has the moments of these rows. Those past the last cell are left out."""
        system = self._context.system
        spread = [flow.has_spread(), *(np.ptp(f.values, axis=-1) > 0 for f in derived.values())]
        busy = np.flatnonzero(np.any(spread, axis=0)[: len(self._cells[rows])])
        primitives, cells = flow.carriers[:, busy], rows.start + busy
        nodal = [stacked_quantities(system, primitives)]
        nodal += [each.values[None, busy] for each in derived.values()]
        groups = [g for g in ("variance", "standard_error/variance") if self._has(fields, g)]
        found = {group: self._stacked(fields, group)[:, busy] for group in groups}
        errors = self._estimator.errors(np.concatenate(nodal), found)
        self._variances[:, cells] = self._by_quantity(errors.variance)
        self._errors[..., cells] = [*map(self._by_quantity, (*errors.of_rule, errors.of_degree))]
        sizes = [*flow.units.values(), *(each.sizes[busy] for each in derived.values())]
        for k, variance in enumerate(self._by_quantity(found["variance"])):
            self._deviations[k, cells] = np.sqrt(variance) / sizes[k]
        if errors.spectrum:
            spectrum = Spectrum(*(part[self._primitive_rows] for part in errors.spectrum))
            spreads = Spreads.of(system, primitives, self._estimator.weights, spectrum)
            self._spreads[:, cells] = spreads.sizes.max(axis=0), spreads.leaks.max(axis=0)

    @functools.cached_property
    def noise(self) -> Noise:
        """Once all rows are added. Collective."""
        return Noise.of(self._context.case, *largest(self._context.communicator, self._spreads))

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
        if len(self._estimator.weights) == 1:
            verdict = Verdict(1.0, ["One node gives no variance. Raise method.nodes."])
        elif verdict.error > tuning.TOLERATED_ERROR:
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

    def _has(self, fields: Mapping[str, Floats], group: str) -> bool:
        return f"{group}/{next(iter(self._slices))}" in fields

    def _stacked(self, fields: Mapping[str, Floats], group: str) -> Floats:
        """One statistic of all quantities, components x cells. It is 0 if `fields` lack it."""
        if not self._has(fields, group):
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
