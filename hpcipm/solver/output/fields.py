"""The fields of a result, for one rank's cells, in the user's units."""

from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.kernels.layout import blocks_to_rows
from hpcipm.kernels.statistics import mean_and_variance, stacked_quantities
from hpcipm.results.resolution import estimate_resolution
from hpcipm.results.risk import Risk
from hpcipm.results.sobol import Noise, SobolIndices
from hpcipm.results.spectrum import Spectra, Spectrum
from hpcipm.simd import LANES, packed, scratch
from hpcipm.solver.methods import Method
from hpcipm.solver.methods.method import Solution
from hpcipm.solver.setup.context import Context


class _Columns(dict[str, Floats]):
    """Arrays with a row for each cell, filled some rows at a time."""

    def __init__(self, length: int) -> None:
        self._length = length

    def fill(self, rows: slice, parts: Mapping[str, Floats]) -> None:
        for path, values in parts.items():
            if path not in self:
                self[path] = np.empty((self._length, *values.shape[1:]))
            self[path][rows] = values


class Fields:
    def __init__(self, context: Context) -> None:
        self._context, system = context, context.system
        self._risk = Risk(context.case, system, context.space, context.units)
        self._spectra = Spectra(system, context.space)
        self._kernel = mean_and_variance.specialized()
        w = system.with_wave_speed(np.ones(system.states))
        self._columns = system.slices(tuple(system.quantities(w)))
        self._width = len(stacked_quantities(system, w))
        #: Of the last call of `of`, and alike on all ranks: what its reader should know, and the
        #: estimated relative L1 error of the worst variance.
        self.notes: list[str] = []
        self.variance_error = 0.0

    def compile(self, method: Method) -> None:
        self._statistics(method, method.primitives[:0])
        if self._risk.wanted:
            self._risk.compile()

    def of(self, method: Method, with_risk: bool) -> dict[str, Floats]:
        """By their paths in the file. Collective, and empty on a rank without cells."""
        context, domain = self._context, method.domain
        fields, spectra, unresolved = _Columns(len(domain.cells)), [], 0.0
        for solution in method.solution():
            rows, primitives = solution.rows, method.tiling.untile(solution.primitives)
            fields.fill(rows, self._moments(method, solution))
            spectra.append(self._spectra(primitives))
            if with_risk and self._risk.wanted:
                tails = self._risk.tails(primitives, domain.cells["centroid"][rows])
                fields.fill(rows, {path: values.T for path, values in tails.fields.items()})
                unresolved = max(unresolved, tails.unresolved)
        self.notes, resolved = [], {}
        if context.space.inputs:
            resolved, self.variance_error, self.notes, noise = estimate_resolution(
                context.communicator,
                context.case,
                context.system,
                self._joined(method, spectra),
                domain.cells[: domain.count],
            )
            if with_risk and context.case.output.sobol:
                self._add_sobol_indices(method, spectra, noise, fields)
        own = {path: values[: domain.count] for path, values in (fields | resolved).items()}
        if with_risk and self._risk.wanted:
            self.notes += self._tail_notes(own, unresolved)
        return own if fields else {}

    def _moments(self, method: Method, solution: Solution) -> dict[str, Floats]:
        system, units, moments = self._context.system, self._context.units, solution.moments
        state_units = [
            units[name] for name in system.conserved_names for _ in range(system.components(name))
        ]
        fields = {
            "moments": moments * np.tile(state_units, (moments.shape[1], 1)),
            "ansatz": solution.ansatz,
        }
        statistics = self._statistics(method, solution.primitives)
        for power, group in enumerate(("mean", "variance"), 1):
            for name, columns in self._columns.items():
                values = statistics[:, power - 1, columns] * units[name] ** power
                fields[f"{group}/{name}"] = values if name in system.vector_names else values[:, 0]
        return fields

    def _statistics(self, method: Method, primitives: Floats) -> Floats:
        tiling, blocks = method.tiling, len(primitives) // LANES
        weights = tiling.add_weightless_nodes(
            self._context.node_probabilities.reshape(tiling.elements, -1)
        )
        nodes = scratch(tiling.padded_nodes, (primitives.shape[-2],))
        result = packed((blocks, 2), (self._width,))
        self._kernel(self._context.system, primitives, weights, nodes, result, blocks)
        return blocks_to_rows(result)

    def _joined(self, method: Method, spectra: list[Spectrum]) -> Spectrum:
        spectra = spectra or [self._spectra(method.tiling.untile(method.primitives[:0]))]
        parts = (np.concatenate(part, axis=1) for part in zip(*spectra, strict=True))
        return Spectrum(*(part[:, : method.domain.count] for part in parts))

    def _add_sobol_indices(
        self, method: Method, spectra: list[Spectrum], noise: Noise, fields: _Columns
    ) -> None:
        """A second pass, since the noise is known only from the whole domain."""
        system, space = self._context.system, self._context.space
        indices, likeliest = SobolIndices(space), self._context.node_probabilities.argmax()
        for solution, spectrum in zip(method.solution(), spectra, strict=True):
            values = method.tiling.untile(solution.primitives)[: system.states]
            values = np.where(noise.explains(spectrum)[..., None], values[..., [likeliest]], values)
            found = indices(system.quantities(system.with_wave_speed(values)))
            fields.fill(solution.rows, {path: shares.T for path, shares in found.items()})

    def _tail_notes(self, fields: Mapping[str, Floats], unresolved: float) -> list[str]:
        own = {p: float(v.max()) for p, v in fields.items() if p.startswith("probability/")}
        ranks = self._context.communicator.allgather((unresolved, own))
        paths = max((peaks for _, peaks in ranks), key=len)
        largest = {path: max(peaks.get(path, 0.0) for _, peaks in ranks) for path in paths}
        return self._risk.notes(max(tail for tail, _ in ranks), largest)
