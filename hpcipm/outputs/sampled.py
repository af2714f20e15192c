"""The fields of a run on scrambled Sobol points, and how far they can be trusted."""

from collections.abc import Iterable, Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.outputs.fields import Columns, Fields
from hpcipm.outputs.sample_statistics import SampleStatistics
from hpcipm.outputs.survey import TOLERATED_ERROR, relative_errors
from hpcipm.parallel.sums import largest, totals
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.uncertainty import SampleSet

_TOLERATED_UNEXPLAINED = 0.1
_ROUNDING = 1e-22  # of a variance in the solver's units


class SampledFields(Fields):
    def __init__(self, context: Context, samples: SampleSet) -> None:
        super().__init__(context)
        self._sampled = SampleStatistics(context.case, context.system, samples, context.units)

    def of(self, solver: Solver, with_risk: bool) -> dict[str, Floats]:
        domain = solver.domain
        fields = Columns(len(domain.cells))
        for rows, primitives, derived in self._chunks(solver, fields):
            found = self._sampled.errors(primitives, derived)
            if with_risk:
                found |= self._sampled.tails(primitives, derived, domain.cells["centroid"][rows])
            if with_risk and self._context.case.output.sobol:
                found |= self._sampled.sobol_indices(primitives, derived)
            fields.fill(rows, {path: values.T for path, values in found.items()})
        own = {path: values[: domain.count] for path, values in fields.items()}
        resolution = self._judge(own, domain.cells["volume"][: domain.count])
        if with_risk:
            self.notes += self._sampled.tail_notes(self._largest_probabilities(own))
        return own and own | resolution

    def _judge(self, fields: Mapping[str, Floats], volumes: Floats) -> dict[str, Floats]:
        """Sums the errors over the domain, and gives the fields `resolution/NAME`. Collective."""
        context, communicator, names = (
            self._context,
            self._context.communicator,
            self._names,
        )

        def read(group: str) -> list[Floats]:
            """For each quantity, components x cells."""
            return [np.atleast_2d(fields.get(f"{group}/{n}", 0 * volumes).T) for n in names]

        def summed(parts: Iterable[Floats]) -> Floats:
            return np.array([sum(part) for part in parts])

        variances = summed(read("variance"))
        peaks = largest(communicator, variances)
        units = [context.units[name] for name in self._columns] + [0.0] * len(self._derived.names)
        real = peaks > max(_ROUNDING, context.case.course.unconverged_spread**2) * np.square(units)

        def share(part: Floats, whole: Floats) -> Floats:
            above, below = (totals(communicator, values * volumes) for values in (part, whole))
            return real * above / np.maximum(below, 1e-300)

        sizes = summed(map(np.hypot, read("mean"), map(np.sqrt, read("variance"))))
        errors = summed(read("standard_error/variance")) * real[:, None]
        left = summed(map(np.multiply, read("sobol_unexplained"), read("variance")))
        of_mean, of_variance = (
            share(summed(read("standard_error/mean")), sizes),
            share(errors, variances),
        )
        self.standard_errors = {
            name: (of_mean[names.index(name)], of_variance[names.index(name)])
            for name in context.case.equations.primitive_names
        }
        self.variance_error = float(of_variance.max())
        self.notes = self._cautions(of_variance, share(left, variances))
        relative = relative_errors(errors, variances, peaks)
        return {f"resolution/{name}": row for name, row in zip(names, relative, strict=True)}

    def _cautions(self, errors: Floats, unexplained: Floats) -> list[str]:
        """Both have a share of each quantity's variance."""
        names, notes = self._names, []
        remedy = f"Raise method.samples, which is {self._context.case.method.samples}."
        if errors.max() > TOLERATED_ERROR:
            name = names[errors.argmax()]
            notes.append(
                f"The variance of {name} may be off by about {errors.max():.0%}. {remedy} "
                f"The field resolution/{name} shows where."
            )
        if unexplained.max() > _TOLERATED_UNEXPLAINED:
            name = names[unexplained.argmax()]
            notes.append(
                f"The Sobol indices leave {unexplained.max():.0%} of the variance of {name} "
                f"unexplained, and the total indices may be off by as much. {remedy} "
                f"The field sobol_unexplained/{name} shows where."
            )
        return notes
