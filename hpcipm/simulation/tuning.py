"""The tuned constants of the time loop."""

from typing import NamedTuple

#: A wave this much faster than any at the start is no physics.
COLLAPSE = 1e5

# A boundary that depends on time.
#: The fewest steps. With no waves yet, one long step would pass over whatever it does later.
DRIVEN_STEPS = 100
#: In one step, a value may change by this share of its range over the run.
LARGEST_CHANGE = 0.05
#: The error of its integral over a step, in its range times its time scale.
INTEGRAL_ERROR = 0.01


class Pace(NamedTuple):
    """Of a steady solver, in steps."""

    interval: int  # between two looks at the numbers
    stall_interval: int
    steps_per_cell: float  # across the mesh. Until waves have crossed it often, there are plateaus


#: By `time.solver`.
PACES = {"implicit": Pace(1, 20, 2.0), "explicit": Pace(10, 200, 100.0)}

# A steady run's convergence.
#: While the residual falls tenfold, the nodes may move by the first share of their standard
#: deviation. Their mean may move by that, or by the second share of itself.
SETTLED_SPREAD, SETTLED_MEAN = 1e-2, 1e-3
#: The numbers are noted each time the residual has fallen by this factor, and so many are kept.
MARK_FALL, MARKS = 2.0, 8
IDLE_STEPS = 30  # without such a fall, and at least a third of the run
#: A change of the first share of the state ends a run whatever its numbers do, unless that is
#: above the second share of `time.steady`.
FLOOR, FLOOR_SHARE = 1e-10, 1e-4

# Its stall.
FEWEST_STALL_LOOKS = 15
#: A residual still falls if its peak shrinks to this share from one third of the steps to the next.
FALLING = 0.9
#: A total drifts if, over this many looks, its net change is this share of all its changes.
DRIFT_SAMPLES, ONE_WAY = 8, 0.9
#: A stall is harmless if the numbers stay within this share, which is below any mesh's error.
SETTLED_IN_A_STALL = 1e-3
#: A component below this share of a force is judged by the size of the whole.
SMALL_COMPONENT = 1e-2

# The notes on a flow's regime.
STEPS_BETWEEN_LOOKS = 20  # a look costs about as much as a small step
NOTICEABLE_BACKFLOW = 1e-3  # of the wave speed. Less is the noise of gas at rest
LOW_MACH, NEARLY_SONIC = 0.3, 0.8  # the usual ends of incompressible and of subsonic flow
#: Wall cells are too thick for a turbulence model if the second share of them is above this y⁺.
LARGEST_Y_PLUS, THICK_SHARE = 3.0, 0.05

# The load balance. Work is in rough arithmetic operations per cell.
IDLE = 60.0  # what it takes to find that a cell is at rest
MOVE = 200_000.0  # repartitioning and rebuilding a cell takes as long as this many
MOVE_OVERHEAD_CELLS = 500  # and the rest of a move as long as this many cells
LOOK_AHEAD = 8  # layers of blocks, which are weighed as if the front had reached them
STEPS_PER_COUNT = 8  # adding up the blocks' work takes as long as a small step
SETTLING_STEPS = 4  # the first steps touch every cell, and say little
#: By course, the least and the most imbalance that new pieces would soon have again. Between the
#: two it grows with the ranks, since a moving front meets many of them less evenly.
TOLERATED_IMBALANCE = {"unsteady": (1.1, 1.25), "steady": (1.05, 1.05)}
IMBALANCE_PER_DOUBLING = 0.025
