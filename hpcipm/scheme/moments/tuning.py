"""The tuned constants of IPM and Galerkin. Those in a mapping go by the run's course."""

import math
from typing import NamedTuple


class Band(NamedTuple):
    """How far states may go. A variable's range is widened by shares of its magnitude."""

    below: float
    above: float
    speed_ratio: float  # waves may be this much faster than the mean state's, or as fast as u*'s


# The guard's bands are fitted to benchmarks/riemann.py, and to the filtered examples' smoothness.
ANSATZ, FILTERED_ANSATZ = Band(0.03, 0.025, 1.5), Band(0.05, 0.05, 2.0)
FILTER, FILTER_IN_THIN_TAILS = Band(0.97, 9.0, 3.0), Band(0.3, 0.3, 1.5)
#: Tails are thin where some polynomial of the basis exceeds this at a node.
TAME_BASIS = 10.0
#: A looser ansatz at a shock keeps an iteration from converging. Explicit steps in time need none.
CLOSENESS = 0.002
#: A nodal cell gets its ansatz back within this share of that, so that few switch back and forth.
RETURN = 0.25
#: A cell that went on switching would hold the residual up.
PATIENCE = {"unsteady": math.inf, "steady": 2.0}

#: What a nodal cell has beyond the basis is damped this much as strongly as the last mode.
REMAINDER_DAMPING = 0.3
#: To the filter, an implicit step goes about as far as this many explicit ones.
IMPLICIT_REACH = 40.0

#: The dual solve aims to leave this share of the mismatch that a stage has made.
REDUCTION = 1e-2
#: Weaker waves wait in the moments. A steady run goes on down to rounding.
FLOOR = {"unsteady": 1e-12, "steady": 0.0}
#: So do those that change a cell by less than this share of the last step's largest change. Ahead
#: of each wave runs a wide fringe of such changes, which would keep a tenth of the work going.
NEGLIGIBLE = 1e-6
#: No mismatch below this share of the mean state is asked for, since it is rounding.
NOISE = {"float64": 1e-14, "float32": 2e-6}
#: The tolerance shrinks with a margin that is below the inverse of this, lest it swamp the state.
VACUUM_FACTOR = 100
#: A lane that needs more full Newton steps is better served by the line search.
QUICK_ITERATIONS = 12
#: Steps of a line search. With the guard a cell can give up, and in time it is soon tried again.
FULL_EFFORT, GUARDED_EFFORT = 100, {"unsteady": 1, "steady": 4}
#: Each pull multiplies a cell's higher moments by the next of these. The last cannot fail.
PULL_FACTORS = (0.999, 0.99, 0.95, 0.8, 0.5, 0.0)
#: For the preconditioner, each diagonal entry of du/dv must keep this share of its largest value
#: at all nodes. Below that, rough steps gain so little that a factorisation is cheaper.
EVENNESS = 0.3
