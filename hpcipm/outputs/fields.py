"""The fields of a result, for one rank's cells, in the user's units."""

import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.names import user_name
from hpcipm.outputs.answers import PREMATURE
from hpcipm.outputs.derived import DerivedFields, Flow, NodalField
from hpcipm.outputs.formulas import some_state
from hpcipm.outputs.noise import Noise
from hpcipm.outputs.rounding import notes_on_rounding
from hpcipm.outputs.survey import Survey, Verdict
from hpcipm.parallel.sums import largest
from hpcipm.problem.context import Context
from hpcipm.scheme.solver import Solver
from hpcipm.statistics import tuning
from hpcipm.statistics.estimator import Estimates, Tails
from hpcipm.statistics.filtering import WEAKER_FILTER, Filtering
from hpcipm.statistics.response import Response
from hpcipm.statistics.rules import estimator_for


class Part(NamedTuple):
    """Some rows of cells. Those past the last cell are copies of it."""

    rows: slice
    flow: Flow
    #: Gives the means and the variances of the system's quantities, and what holds the state.
    basics: Callable[[], dict[str, Floats]]


class Cells(Protocol):
    """One rank's, be they in a solver or in files."""

    records: Records  # with at least a number, a centroid and a volume
    count: int

    def parts(self) -> Iterator[Part]: ...


class InterruptedOutputError(Exception):
    """A stop has been asked for while the statistics were being worked out."""


class Columns(dict[str, Floats]):
    """Arrays with a row for each cell, filled some rows at a time."""

    def __init__(self, length: int) -> None:
        self._length = length

    def fill(self, rows: slice, parts: Mapping[str, Floats]) -> None:
        for path, values in parts.items():
            if path not in self:
                self[path] = np.empty((self._length, *values.shape[1:]))
            self[path][rows] = values


class Fields:
    """Asks the estimator about each field, and gives the answers their paths in the file."""

    def __init__(self, context: Context) -> None:
        self._context, case, system = context, context.case, context.system
        self._derived, self._undefined = DerivedFields(case, system, context.units), Columns(0)
        levels, conditions = case.output.quantiles, self._derived.conditions
        self._estimator = estimator_for(case, context.space, levels, conditions)
        self._has_tails, self.use_places = bool(levels or conditions), self._derived.use_places
        #: Of the last call of `of`, and alike on all ranks.
        self.verdict = Verdict()
        #: Is told the share of a slow output that is done, and gives whether to go on.
        self.watch: Callable[[float], bool] = lambda share: True

    def compile(self, solver: Solver) -> None:
        """Load or compile the kernels, by asking about one cell."""
        system, nodes = self._context.system, len(self._estimator.weights)
        if self._has_tails:
            with np.errstate(all="ignore"):  # the state need not be admissible
                w = np.tile(some_state(system)[:, None, None], nodes)
                tallies = dict.fromkeys(solver.tallies, np.zeros((1, 2, nodes)))
                response = self._derived.response(
                    Flow(
                        w,
                        np.zeros((1, solver.domain.volumes.shape[1], system.dimension)),
                        0.0,
                        tallies,
                    )
                )
                self._estimator.tails(response._replace(uses_inputs=True))

    def of(self, source: Cells, filtering: Filtering | None, with_risk: bool) -> dict[str, Floats]:
        """By their paths in the file. Collective, and empty on a rank without cells."""
        context, cells, count = self._context, source.records, source.count
        survey = Survey(context, self._estimator, cells[:count], self._derived.names, filtering)
        fields, unresolved = Columns(len(cells)), 0.0
        swayed, premature = np.zeros(len(self._estimator.conditions), int), set[str]()
        self._undefined, self.verdict = Columns(len(cells)), Verdict()
        has_indices = bool(context.space.inputs and with_risk and context.case.output.sobol)
        passes, answers = self._has_tails + has_indices, [True]

        def goes_on(rows: slice, done: int) -> bool:
            answers.append(answers[-1] and self.watch((done + rows.start / len(cells)) / passes))
            return answers[-1]

        for rows, flow, basics in source.parts():
            primitives = flow.primitives
            response, derived = (
                self._derived.response(flow),
                self._derived.at_nodes(flow, context.inputs),
            )
            found = basics() | self._others(primitives, derived)
            own = np.arange(rows.start, rows.stop) < count
            self._undefined.fill(rows, {n: 1.0 * (f.undefined & own) for n, f in derived.items()})
            if context.space.inputs:
                survey.add(rows, primitives, response, derived, found)
            if with_risk and self._has_tails and goes_on(rows, 0):
                tails = self._estimator.tails(response)
                found |= {"/".join(key): values.T for key, values in tails.found.items()}
                unresolved = max(unresolved, tails.unresolved)
                premature.update(self._derived.premature(flow, context.inputs))
                if filtering:
                    swayed += self._swayed(response, tails, survey.ripple_shares(rows))
            fields.fill(rows, found)
        if has_indices:
            parts = (part for part in source.parts() if goes_on(part.rows, passes - 1))
            self._add_indices(parts, survey.noise, fields)
        if with_risk and passes and not all(context.communicator.allgather(answers[-1])):
            raise InterruptedOutputError
        result = {path: values[:count] for path, values in fields.items()}
        if context.space.inputs:
            self.verdict, resolution = survey.conclude(result)
            result |= resolution if count else {}
            self.verdict.notes.extend(notes_on_rounding(context, result))
        if with_risk and self._has_tails:
            self._judge_tails(unresolved, result)
            premature = premature.union(*context.communicator.allgather(premature))
            self.verdict.notes.extend(map(PREMATURE.format, sorted(premature)))
            if filtering:
                self._judge_ripples(survey.rippled().sum() * bool(self._estimator.levels), swayed)
        return result

    def are_finite(self, fields: Mapping[str, Floats]) -> bool:
        """A formula that fails does not spoil the result, nor does an error that is not known."""
        own = (
            values
            for path, values in fields.items()
            if path.split("/")[-1] not in self._derived.names and not path.startswith("resolution/")
        )
        return all(np.isfinite(values).all() for values in own)

    def mark_undefined(self, fields: Mapping[str, Floats]) -> None:
        """Where a formula fails at some node, all its statistics become NaN. Collective."""
        for name in self._derived.names:
            rows = np.flatnonzero(self._undefined.get(name, np.zeros(0)))
            for path, values in fields.items():
                if path.endswith(f"/{name}") and not re.match(r"guard/|(.*/)?probability/", path):
                    values[rows] = np.nan
            if count := sum(self._context.communicator.allgather(len(rows))):
                self.verdict.notes.append(self._on_undefined(name, count))

    def _on_undefined(self, name: str, cells: int) -> str:
        formulas, where = self._derived.numbers.cells, f"in {cells:,} cell(s)"
        if name in formulas.fields and "first_time" in formulas.functions_over_time(
            formulas.fields[name]
        ):
            return (
                f"The statistics of the field {name} are NaN {where}, where its event may not have "
                "happened yet. For a value there, take "
                "min(first_time(...), t)."
            )
        return (
            f"The field {name} is infinite or undefined {where}, where its statistics are NaN. "
            "Guard its formula with where(...)."
        )

    def _others(self, primitives: Floats, derived: Mapping[str, NodalField]) -> dict[str, Floats]:
        """What the kernel does not give: the formulas' means and variances, and all the rest."""
        context, estimator = self._context, self._estimator
        nodal = {name: field.values for name, field in derived.items()}
        found = _by_path(estimator.mean_and_variance, nodal)
        if estimator.further_statistics(estimator.weights):  # if none, spare the quantities
            own = context.system.quantities(primitives)
            nodal |= {name: values * context.units[name] for name, values in own.items()}
        return found | _by_path(estimator.further_statistics, nodal)

    def _add_indices(self, parts: Iterator[Part], noise: Noise, fields: Columns) -> None:
        """A second pass, since the noise is known only from the whole domain."""
        context = self._context
        for rows, flow, _ in parts:
            w = flow.primitives
            if context.case.traits.modal:
                w = noise.removed_from(context.system, w, self._estimator)
            derived = self._derived.at_nodes(flow._replace(primitives=w), context.inputs)
            nodal = {name: field.values / field.sizes[:, None] for name, field in derived.items()}
            nodal |= context.system.quantities(w)
            fields.fill(rows, _by_path(self._estimator.indices, nodal))

    def _swayed(self, flow: Response, tails: Tails, ripples: Floats) -> Integers:
        """For each condition, the cells whose probability may be only the filter's ripple.

        That is so where many outcomes lie just past the limit, as when a plateau overshoots it.
        They fall back if the spread shrinks a little. `ripples` leaves out the rows past the cells.
        """
        names, count = self._estimator.conditions, len(ripples)
        chances = np.reshape(
            [tails.found["probability", n][:count] for n in names], (len(names), count)
        )
        is_open = np.minimum(chances, 1 - chances) > tuning.NOTABLE_CHANCE
        if not is_open.any():
            return is_open.sum(axis=1)
        shares = np.ones(len(flow.rows))  # without a spread, a row costs nothing
        shares[:count][is_open.any(axis=0)] = np.minimum(
            tuning.FILTER_MARGIN * ripples[is_open.any(axis=0)], tuning.MOST_SHRUNK
        )
        again = self._estimator.tails(flow.shrunk(self._estimator.weights, shares)).found
        change = abs(chances - [again["probability", name][:count] for name in names])
        return (is_open & (change > tuning.NOTABLE_CHANCE + shares[:count] / 2)).sum(axis=1)

    def _judge_tails(self, unresolved: float, fields: Mapping[str, Floats]) -> None:
        """Notes on the quantiles and probabilities that are not to be trusted. Collective."""
        estimator, verdict, communicator = self._estimator, self.verdict, self._context.communicator
        chances = {
            user_name(n): fields.get(f"probability/{n}", np.zeros(0)) for n in estimator.conditions
        }
        own = [np.max(chance, initial=0.0) for chance in chances.values()]
        unresolved, *peaks = largest(communicator, np.c_[[unresolved, *own]])
        verdict.peaks = dict(zip(chances, peaks, strict=True))
        if doubtful := estimator.doubtful_levels(unresolved) + [
            f"the probability {name!r} (at most {peak:.2g})"
            for name, peak in verdict.peaks.items()
            if max(peak, tuning.DEEPEST_TAIL) < unresolved
        ]:
            cause, remedy = estimator.on_tails(unresolved)
            verdict.notes.append(f"{cause} Do not rely on {', or '.join(doubtful)}. {remedy}")

    def _judge_ripples(self, for_quantiles: int, for_conditions: Integers) -> None:
        """Takes this rank's counts of the cells that the filter has misled. Collective."""
        counts = self._context.communicator.add(np.r_[for_quantiles, for_conditions])
        chances = (f"the probability {user_name(name)!r}" for name in self._estimator.conditions)
        if affected := [*itertools.compress(["the quantiles", *chances], counts)]:
            self.verdict.notes.append(
                "The filter has reshaped the distribution, and can give a probability to values "
                f"that the flow never takes. In up to {counts.max():,} cell(s), do not rely on "
                f"{', or '.join(affected)}. {WEAKER_FILTER}"
            )


def _by_path(
    statistics: Callable[[Floats], Estimates], nodal: Mapping[str, Floats]
) -> dict[str, Floats]:
    """From each field's [components x] cells x nodes to cells [x components]."""
    return {
        f"{statistic}/{name}": found.T
        for name, values in nodal.items()
        for statistic, found in statistics(values).items()
    }
