"""The implicit solver's tuned constants. They steer the iteration, but not where it ends."""

from typing import NamedTuple


class Gear(NamedTuple):
    cfl: float
    sweeps: int
    relaxation: float  # J is of first order, so a whole step overshoots the shortest waves of R


#: The run changes down when the residual does not fall, and up again when it falls fast.
GEARS = (Gear(1000.0, 20, 0.7), Gear(100.0, 16, 0.6), Gear(20.0, 10, 0.6), Gear(5.0, 4, 0.6))
#: What those mean: the share that is left of the residual after a window of steps. A window is as
#: many steps as there are cells across the mesh, so that a shock has time to move.
SLOW_FALL, FAST_FALL, SHORTEST_WINDOW = 0.9, 0.01, 80
#: The start is violent, so the CFL number begins low and grows by a factor in each step.
FIRST_CFL, GROWTH = 2.0, 1.5
#: The weight of a cell's own imbalance in σ.
CAUTION = 1.0
#: The most that a step may take from a margin, and add to it, as shares. J holds only so far.
LARGEST_FALL, LARGEST_RISE = 0.3, 1.0
#: J keeps this share of the flow's speed as viscosity of the middle waves, lest it turn singular.
RESERVE = 0.1

#: A window of this many steps is a plateau if it leaves the first share of the residual, once that
#: is below the second share of its peak.
GUARD_WINDOW, PLATEAU, PAST_THE_START = 16, 0.8, 0.1
#: Each plateau multiplies the guard's closeness by the first, down to the second.
TIGHTENING, TIGHTEST = 0.2, 1e-4
