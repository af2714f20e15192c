"""Says when single precision is too coarse for a spread."""

from collections.abc import Mapping, Sequence

import numpy as np

from hpcipm.arrays import Floats
from hpcipm.errors import listing
from hpcipm.problem.context import Context
from hpcipm.statistics import tuning


def too_near_rounding(names: Sequence[str]) -> list[str]:
    return [
        f"The spread of {listing(names)} is below {tuning.LEAST_SINGLE_SPREAD:g} of its size, so "
        'much of it may be rounding. Set method.precision = "double".'
    ] * bool(names)


def notes_on_rounding(context: Context, fields: Mapping[str, Floats]) -> list[str]:
    """Collective. A variable with no spread at all counts only if no other has enough."""
    case, names = context.case, context.case.equations.primitive_names
    if case.method.precision == "double" or not case.random:
        return []
    own = [np.max(fields.get(f"variance/{name}", 0.0), initial=0.0) for name in names]
    spreads = np.sqrt(np.max(context.communicator.allgather(own), axis=0))
    is_small = spreads < tuning.LEAST_SINGLE_SPREAD * np.array([context.units[n] for n in names])
    return too_near_rounding(
        np.compress(is_small & (is_small.all() | (spreads > 0)), names).tolist()
    )
