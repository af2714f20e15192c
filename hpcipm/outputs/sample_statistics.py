"""The statistics of a run on scrambled Sobol points, all of them from the samples themselves."""

import functools
from collections.abc import Mapping

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.case import Case
from hpcipm.equations import System
from hpcipm.names import hdf5_name
from hpcipm.outputs.formulas import DerivedFields, NodalField, conditions
from hpcipm.statistics.sampled import estimates
from hpcipm.statistics.sampled.surrogate import Surrogate
from hpcipm.uncertainty import SampleSet

FEWEST_IN_A_TAIL = 4  # samples
_ROUNDING = 1e-12  # of a standard deviation in the solver's units

Derived = Mapping[str, NodalField]


class SampleStatistics:
    """Takes the flow in the solver's units, as components x cells x samples.

    Gives [components x] cells in the user's units, by path in the file.
    """

    def __init__(
        self, case: Case, system: System, samples: SampleSet, units: Mapping[str, float]
    ) -> None:
        self._system, self._samples, self._units = system, samples, units
        self._levels, self._conditions = case.output.quantiles, conditions(case, system)
        self._derived = DerivedFields(case, system, units)

    def errors(self, primitives: Floats, derived: Derived) -> dict[str, Floats]:
        fields = {}
        for name, values in self._quantities(primitives, derived).items():
            fields[f"standard_error/mean/{name}"], fields[f"standard_error/variance/{name}"] = (
                estimates.standard_errors(values, self._samples.scramblings)
            )
        return fields

    def tails(self, primitives: Floats, derived: Derived, centroids: Floats) -> dict[str, Floats]:
        quantities, fields = self._quantities(primitives, derived), dict[str, Floats]()
        for name, values in quantities.items() if self._levels else ():
            found = zip(self._levels, estimates.quantiles(values, self._levels), strict=True)
            fields |= {f"quantile/{level!r}/{name}": quantile for level, quantile in found}
        flow, places = self._system.quantities(primitives), centroids.T[..., None]
        variables = self._derived(flow, places, self._samples.values).variables
        for name, condition in self._conditions.items():
            met = np.broadcast_to(condition(variables) != 0, primitives.shape[1:]).astype(float)
            path = f"probability/{hdf5_name(name)}"
            fields[path] = met.mean(axis=-1)
            fields[f"standard_error/{path}"] = estimates.standard_error(
                met, self._samples.scramblings
            )
        return fields

    def sobol_indices(self, primitives: Floats, derived: Derived) -> dict[str, Floats]:
        fields, scaled = {}, {name: f.values / f.sizes[:, None] for name, f in derived.items()}
        for name, values in (self._system.quantities(primitives) | scaled).items():
            found = self._surrogate.indices(values.reshape(-1, values.shape[-1]), _ROUNDING)
            fields[f"sobol_unexplained/{name}"] = found.unexplained.reshape(values.shape[:-1])
            for group, shares in (("sobol", found.first), ("sobol_total", found.total)):
                for source, share in zip(self._samples.inputs, shares.T, strict=True):
                    fields[f"{group}/{source}/{name}"] = share.reshape(values.shape[:-1])
        return fields

    def tail_notes(self, largest: Mapping[str, float]) -> list[str]:
        """`largest` has the domain's largest value of each probability, by path."""
        count = self._samples.weights.size
        least = FEWEST_IN_A_TAIL / count
        doubtful = [f"the {p!r} quantile" for p in self._levels if min(p, 1 - p) < least]
        doubtful += [
            f"the probability {name!r} (at most {peak:.2g})"
            for name in self._conditions
            if (peak := largest[f"probability/{hdf5_name(name)}"]) < least
        ]
        return [
            f"{count:,} samples do not resolve tails of probability below {least:.2g}. "
            f"Do not rely on {', or '.join(doubtful)}. Raise method.samples."
        ] * bool(doubtful)

    @functools.cached_property
    def _surrogate(self) -> Surrogate:
        return Surrogate(self._samples)

    def _quantities(self, primitives: Floats, derived: Derived) -> dict[str, Floats]:
        quantities = self._system.quantities(primitives)
        scaled = {name: values * self._units[name] for name, values in quantities.items()}
        return scaled | {name: field.values for name, field in derived.items()}
