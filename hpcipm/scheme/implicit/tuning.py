"""The implicit solver's tuned constants. They steer the iteration, but not where it ends."""

from typing import NamedTuple

# The matrix.
#: The weight of a cell's own imbalance in σ.
CAUTION = 0.3
#: J keeps this share of the flow's speed as viscosity of the middle waves, lest it turn singular.
RESERVE = 0.1
#: Nothing holds a wave that enters where the state is extrapolated. J holds it by this share.
EXTRAPOLATION_SLACK = 0.05
#: A cell up to this aspect ratio counts as even. One with less than the second share of that
#: evenness may lie in a line, which has at most the third number of cells.
EVEN_SHAPE, THIN, LONGEST_LINE = 2.0, 0.5, 250

# The multigrid.
#: By dimension: how many times the cells pair off between two levels.
PAIRINGS = {1: 2, 2: 2, 3: 3}
#: Faces within the first ratio are of one size. No pair is made across a face that is below the
#: second share of a cell's largest.
SAME_SIZE, STRONG_FACE = 1.2, 0.4
MATCHING_ROUNDS = 6
FEWEST_CELLS_ON_A_RANK = 500
COARSEST, COARSEST_SWEEPS = 60, 3  # cells, and sweeps
#: On the finest level and on the others: the visits to the next level, and the sweeps after each.
CYCLE = ((1, 2), (2, 1))
#: That would diverge on cells in a row. They pair off only once, down to the second number.
CHAIN_CYCLE, SHORTEST_CHAIN = (1, 6), 8

# Newton's step.
#: GMRES has at most so many vectors, and stops once it leaves the second share of the defect.
MOST_VECTORS, GOAL = 4, 0.1
#: The share that it leaves, to this power, tells that it stagnates.
STAGNATION_POWER = 16
#: The most that a step may take from a margin, and add to it, as shares. J holds only so far.
LARGEST_FALL, LARGEST_RISE = 0.3, 1.0
#: The guard sees what an explicit step at this CFL number would drop.
REMAINDER = 0.75


class Gear(NamedTuple):
    """One way of stepping towards a steady state."""

    cfl: float  # at most
    vectors: int
    relaxation: float
    boost: float
    #: A node leaves the gear unless its residual falls to this share within so many waits.
    progress: float
    waits: float


#: The first is fast, and the others damp the swings of a limiter or a shock sensor.
GEARS = (
    Gear(1e5, MOST_VECTORS, 0.7, 4.0, 0.8, 1.0),
    Gear(200.0, MOST_VECTORS, 0.5, 0.0, 0.7, 1.0),
    Gear(20.0, 0, 0.6, 0.0, 0.5, 1.5),
)
#: A wait has at least the first number of steps, and the second for each cell across the mesh.
WAIT, WAIT_PER_CELL = 20, 0.2
#: A node goes back a gear once its residual has fallen to this share.
FAR_FALL = 0.01
#: The CFL number changes by a factor between these, which aims at this excess of a step.
SHRINKING, GROWTH, BEARABLE_EXCESS = 0.5, 2.0, 3.0
FIRST_CFL, LOWEST_CFL = 20.0, 5.0

#: The start at first order ends at this share of its peak residual and at this CFL number, or
#: else after so many steps.
ROUGH_GOAL, ROUGH_CFL, LONGEST_START = 0.05, 3000.0, 200
ROUGH_RELAXATION = 0.8

#: A window of this many steps is a plateau if it leaves the first share of the residual, once that
#: is below the second share of its peak.
GUARD_WINDOW, PLATEAU, PAST_THE_START = 24, 0.8, 0.1
#: The nodal cells are still spreading if their number grows by this factor in a window.
SPREADING = 1.03
#: Each plateau multiplies the guard's closeness by the first, down to the second.
TIGHTENING, TIGHTEST = 0.4, 1e-4

# Steps in time.
VECTORS_IN_TIME, RELAXATION_IN_TIME = 3, 0.7
#: A step that is this many times as long as the last starts afresh.
LONGEST_STRETCH = 10.0
#: Newton's iteration ends at a correction of the first share of its largest, or of the second
#: share of the step's whole change.
OF_LARGEST, OF_CHANGE = 0.1, 1e-3
#: Or at a root mean square below the first, in the solver's units, that has not halved in so many
#: iterations.
SLIGHT, SWING = 1e-3, 6
#: Each total must balance, to the first share of the cells' changes or the second of itself.
IMBALANCE, NEGLIGIBLE_IMBALANCE = 1e-2, 1e-10
MOST_ITERATIONS, NEGLIGIBLE_CHANGE = 60, 1e-11
