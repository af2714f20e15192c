"""How well the random inputs are resolved: an estimate of each variance's error.

A response that its nodes resolve has little in its top modes. A jump between two nodes leaves a
share of about 1/n² there, while Gauss's rule is off by about 1/n. So the error of a variance V
is taken as a multiple of √(V T), where T is the variance in the top modes. A moment method also
loses what lies beyond its degree, which is judged likewise by its last modes. The factors come
from `benchmarks/riemann.py`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcipm.arrays import Floats, Integers, Records
from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.mesh.mesh import coordinates
from hpcipm.parallel import Communicator
from hpcipm.results.sobol import Noise, leaks_of, spreads_of
from hpcipm.results.spectrum import Spectrum

#: A run says so if a variance is probably off by more than this share.
TOLERATED_ERROR = 0.25

_QUADRATURE_FACTOR, _TRUNCATION_FACTOR = 1.0, 1.0
_SMALLEST_SHARE = 0.01  # a cell's error is relative to at least this share of the largest variance
_ROUNDING = 1e-11  # of a relative standard deviation


class Resolution(NamedTuple):
    fields: dict[str, Floats]  # of this rank's cells, by path in the file
    error: float  # the largest relative L1 error of a primitive variable's variance
    notes: list[str]
    noise: Noise


def estimate_resolution(
    communicator: Communicator, case: Case, system: System, spectrum: Spectrum, cells: Records
) -> Resolution:
    """Collective. `spectrum` and `cells` are those of this rank."""
    slices = system.slices(system.primitive_names)

    def by_name(values: Floats) -> Floats:
        return np.array([sum(values[part]) for part in slices.values()])

    spreads = _largest(communicator, by_name(spreads_of(spectrum)))
    noise = Noise.of(case, spreads.max(), _largest(communicator, leaks_of(spectrum)).max())
    real = spreads > 2 * max(noise.leak, noise.residual, _ROUNDING)
    variance = by_name(spectrum.variance)
    causes = by_name(_errors_by_cause(case, spectrum)) * real[:, None, None]
    error = np.sqrt(sum(np.moveaxis(causes, -1, 0) ** 2))
    floor = np.maximum(_SMALLEST_SHARE * _largest(communicator, variance), 1e-300)
    relative = error / np.maximum(variance, floor[:, None])
    fields = {f"resolution/{name}": values for name, values in zip(slices, relative, strict=True)}

    total_error, total = (_totals(communicator, v * cells["volume"]) for v in (error, variance))
    shares = total_error / np.maximum(total, 1e-300)
    worst, notes = int(shares.argmax()), []
    if shares[worst] > TOLERATED_ERROR:
        place = _place_of_largest(communicator, error[worst], cells)
        cause = int(_totals(communicator, causes[worst].T * cells["volume"]).argmax())
        notes.append(
            f"The variance of {list(slices)[worst]} is probably off by {min(shares[worst], 1):.0%}"
            f"{' or more' * int(shares[worst] > 1)}, most of all near {place}. "
            f"{_remedy(case, cause)} The field resolution/{list(slices)[worst]} shows where."
        )
    if case.random and case.method.nodes == 1 and _elements(case) == 1:
        shares[worst] = 1.0
        notes.append("One node gives no variance at all. Raise method.nodes.")
    return Resolution(fields, float(shares[worst]), notes, noise)


def _errors_by_cause(case: Case, spectrum: Spectrum) -> Floats:
    """States x cells x causes: each input's nodes, and last the degree."""
    quadrature = _QUADRATURE_FACTOR * np.sqrt(spectrum.variance[..., None] * spectrum.top)
    truncation = _TRUNCATION_FACTOR * spectrum.last * (case.method_name != "collocation")
    return np.concatenate([quadrature, truncation[..., None]], axis=-1)


def _elements(case: Case) -> int:
    return max(distribution.elements for distribution in case.random.values())


def _remedy(case: Case, cause: int) -> str:
    names: Sequence[str] = list(case.random)
    if cause == len(names):
        return f"Raise method.degree, which is {case.method.degree}."
    elements = f", or random.{names[cause]}.elements" * case.random[names[cause]].bounded
    return f"Raise method.nodes, which is {case.method.nodes}{elements}."


def _largest(communicator: Communicator, values: Floats) -> Floats:
    """Of each row, over all ranks. A failed run's state may not be finite."""
    own = values.max(axis=-1, initial=0.0, where=np.isfinite(values))
    return np.max(communicator.allgather(own), axis=0)


def _totals(communicator: Communicator, values: Floats) -> Floats:
    """Of each row, over all ranks. Sums of integers do not depend on their order."""
    unit = np.maximum(_largest(communicator, values), 1e-280) / 2**30
    finite = np.where(np.isfinite(values), values, 0.0)
    own: Integers = np.rint(finite / unit[:, None]).astype(np.int64).sum(axis=-1)
    return np.sum(communicator.allgather(own), axis=0) * unit


def _place_of_largest(communicator: Communicator, values: Floats, cells: Records) -> str:
    """A tie goes to the cell that the mesh has first."""
    values = np.where(np.isfinite(values), values, 0.0)
    own = [
        (-values[row], cells["number"][row], coordinates(cells["centroid"][row]))
        for row in np.lexsort((cells["number"], -values))[:1]
    ]
    return min(entry for entries in communicator.allgather(own) for entry in entries)[-1]
