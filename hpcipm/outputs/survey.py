"""How well the random inputs are resolved: an estimate of each variance's error.

A response that its nodes resolve has little in its top modes. A jump between two nodes leaves a
share of about 1/n² there, while Gauss's rule is off by about 1/n. So the error of a variance V
is taken as a multiple of √(V T), where T is the variance in the top modes. A moment method also
misplaces what lies beyond its degree, which is judged by its last modes. The multiple is fitted
to `benchmarks/riemann.py`, and leans toward a false alarm rather than a miss.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Records
from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.mesh.vectors import coordinates
from hpcipm.outputs.formulas import NodalField, some_state
from hpcipm.outputs.noise import Noise, Spreads
from hpcipm.parallel import Communicator
from hpcipm.parallel.sums import largest, totals
from hpcipm.statistics.gauss.spectrum import Spectra, Spectrum, has_spread
from hpcipm.statistics.moments import stacked_quantities
from hpcipm.uncertainty import RandomSpace

#: A run says so if a variance is probably off by more than this share.
TOLERATED_ERROR = 0.25

_TRUNCATION_FACTOR = 1.0
_UNGUARDED_FACTOR = 1.35  # without the guard, what lies beyond the degree may be a spike
_SMALLEST_SHARE = 0.01  # a cell's error is relative to at least this share of the largest variance
_ROUNDING = 1e-11  # of a standard deviation in the solver's units


class Resolution(NamedTuple):
    fields: dict[str, Floats]  # of this rank's cells, by path in the file
    error: float  # the largest relative L1 error of any quantity's variance
    notes: list[str]
    noise: Noise


class Survey:
    """Gathers the estimate over one rank's `cells`, some rows at a time."""

    def __init__(
        self, case: Case, system: System, space: RandomSpace, cells: Records, derived: Sequence[str]
    ) -> None:
        self._space = space
        self._case, self._system, self._cells, self._spectra = case, system, cells, Spectra(space)
        self._weights = (space.probabilities[:, None] * space.weights).ravel()
        w = some_state(system)
        self._slices = system.slices((*system.quantities(w), *derived))
        self._primitive_rows = np.r_[tuple(self._slices[name] for name in system.primitive_names)]
        self._variances = np.zeros((len(self._slices), len(cells)))
        self._sizes = np.ones_like(self._variances)  # 1 for what is in the solver's units
        # The causes are each input's nodes, and last the degree.
        self._errors = np.zeros((len(space.inputs) + 1, *self._variances.shape))
        self._spreads = np.zeros((2, len(cells)))  # each cell's largest, and its largest leak

    def add(self, rows: slice, primitives: Floats, derived: Mapping[str, NodalField]) -> None:
        """`primitives` are components x rows x nodes. Rows past the last cell are left out."""
        system, fields = self._system, derived.values()
        spread = [has_spread(system, primitives), *(np.ptp(f.values, axis=-1) > 0 for f in fields)]
        busy = np.flatnonzero(np.any(spread, axis=0)[: len(self._cells[rows])])
        primitives, cells = primitives[:, busy], rows.start + busy
        nodal = [stacked_quantities(system, primitives), *(f.values[None, busy] for f in fields)]
        for place, field in enumerate(fields, -len(fields)):
            self._sizes[place, cells] = field.sizes[busy]
        spectrum = self._spectra(np.concatenate(nodal))
        quadrature = quadrature_errors(self._space, spectrum)
        truncation = _TRUNCATION_FACTOR * spectrum.last * self._case.traits.modal
        if self._case.traits.modal and not self._case.method.guard:
            truncation = _UNGUARDED_FACTOR * np.sqrt(spectrum.variance * spectrum.beyond)
        self._variances[:, cells] = self._by_quantity(spectrum.variance)
        self._errors[..., cells] = [self._by_quantity(e) for e in (*quadrature, truncation)]
        of_primitives = Spectrum(*(part[self._primitive_rows] for part in spectrum))
        spreads = Spreads.of(system, primitives, self._weights, of_primitives)
        self._spreads[:, cells] = spreads.sizes.max(axis=0), spreads.leaks.max(axis=0)

    def conclude(self, communicator: Communicator) -> Resolution:
        """Collective."""
        noise = Noise.of(self._case, *largest(communicator, self._spreads))
        peaks, volumes = (
            largest(communicator, self._variances),
            self._cells["volume"].astype(float),
        )
        spreads = largest(communicator, np.sqrt(self._variances) / self._sizes)
        floor = max(*noise, _ROUNDING, self._case.course.unconverged_spread)
        self._errors[:, spreads < 2 * floor] = 0.0
        errors = np.sqrt(sum(cause**2 for cause in self._errors))
        relative = relative_errors(errors, self._variances, peaks)
        fields = {f"resolution/{name}": e for name, e in zip(self._slices, relative, strict=True)}
        if len(self._weights) == 1:
            return Resolution(
                fields, 1.0, ["One node gives no variance. Raise method.nodes."], noise
            )
        sums = totals(communicator, self._variances * volumes)
        shares = totals(communicator, errors * volumes) / np.maximum(sums, 1e-300)
        worst, share = int(shares.argmax()), float(shares.max())
        if share <= TOLERATED_ERROR:
            return Resolution(fields, share, [], noise)
        name = list(self._slices)[worst]
        place = _place_of_largest(communicator, errors[worst], self._cells)
        cause = int(totals(communicator, self._errors[:, worst] * volumes).argmax())
        note = (
            f"The variance of {name} may be off by about {min(share, 1):.0%}, most of all near "
            f"{place}. {_remedy(self._case, cause)} The field resolution/{name} shows where."
        )
        return Resolution(fields, share, [note], noise)

    def _by_quantity(self, values: Floats) -> Floats:
        """A vector's components are summed."""
        return np.array([sum(values[part]) for part in self._slices.values()])


def quadrature_errors(space: RandomSpace, spectrum: Spectrum) -> Floats:
    """Inputs x variables x cells: the variance's error from each input's nodes."""
    # Among few nodes' modes, the top ones still hold some of a smooth response.
    factors = np.array([min(0.5 + len(row[0].nodes) / 14, 1.35) for row in space.spans])
    return np.sqrt(spectrum.variance) * np.sqrt(np.moveaxis(factors**2 * spectrum.top, -1, 0))


def relative_errors(errors: Floats, variances: Floats, peaks: Floats) -> Floats:
    """Quantities x cells. `peaks` has each quantity's largest variance in the domain."""
    return errors / np.maximum(variances, np.maximum(_SMALLEST_SHARE * peaks, 1e-300)[:, None])


def _remedy(case: Case, cause: int) -> str:
    if cause == len(case.random):
        return f"Raise method.degree, which is {case.method.degree}."
    name = list(case.random)[cause]
    return f"Raise method.nodes, which is {case.method.nodes}, or random.{name}.elements."


def _place_of_largest(communicator: Communicator, values: Floats, cells: Records) -> str:
    """A tie goes to the cell that the mesh has first."""
    values = np.where(np.isfinite(values), values, 0.0)
    own = [
        (-values[row], cells["number"][row], coordinates(cells["centroid"][row]))
        for row in np.lexsort((cells["number"], -values))[:1]
    ]
    return min(entry for entries in communicator.allgather(own) for entry in entries)[-1]
