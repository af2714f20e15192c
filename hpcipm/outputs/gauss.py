"""The fields of a run on a Gauss rule: risk, Sobol indices and the estimated resolution."""

from hpcipm.arrays import Floats
from hpcipm.outputs.fields import Columns, Fields
from hpcipm.outputs.noise import Noise
from hpcipm.outputs.risk import Risk
from hpcipm.outputs.sobol import SobolIndices
from hpcipm.outputs.survey import Survey
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver


class GaussFields(Fields):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._risk = Risk(context.case, context.system, context.gauss_space, context.units)

    def compile(self, solver: Solver) -> None:
        super().compile(solver)
        if self._risk.wanted:
            self._risk.compile()

    def of(self, solver: Solver, with_risk: bool) -> dict[str, Floats]:
        context, domain = self._context, solver.domain
        case, system, space, cells = context.case, context.system, context.gauss_space, domain.cells
        survey = (
            Survey(case, system, space, cells[: domain.count], self._derived.names)
            if space.inputs
            else None
        )
        fields, unresolved = Columns(len(cells)), 0.0
        with_tails = with_risk and self._risk.wanted
        for rows, primitives, derived in self._chunks(solver, fields):
            if survey:
                survey.add(rows, primitives, derived)
            if with_tails:
                tails = self._risk.tails(primitives, cells["centroid"][rows])
                fields.fill(rows, {path: values.T for path, values in tails.fields.items()})
                unresolved = max(unresolved, tails.unresolved)
        if survey:
            resolution = survey.conclude(context.communicator)
            self.variance_error, self.notes = resolution.error, resolution.notes
            fields.update(resolution.fields if domain.count else {})
            if with_risk and case.output.sobol:
                self._add_sobol_indices(solver, resolution.noise, fields)
            if with_tails:
                deepest = max(context.communicator.allgather(unresolved))
                self.notes += self._risk.notes(deepest, self._largest_probabilities(fields))
        return {path: values[: domain.count] for path, values in fields.items()}

    def _add_sobol_indices(self, solver: Solver, noise: Noise, fields: Columns) -> None:
        """A second pass, since the noise is known only from the whole domain."""
        indices = SobolIndices(
            self._context.system, self._context.gauss_space, noise, self._derived
        )
        for solution in solver.representation.solution():
            primitives = solver.state.tiling.untile(solution.primitives)
            found = indices(primitives, solver.domain.cells["centroid"][solution.rows])
            fields.fill(solution.rows, {path: shares.T for path, shares in found.items()})
