"""The tuned constants of the cell averages. Mappings go by dimension."""

#: A jump this near to a face, as a share of the cell, is on it. Mesh files round their points.
ON_FACE = 1e-9
#: An average that is this near to the centroid's value is that value.
ROUND_OFF = 1e-12

# A smooth function has the roughness 1 where its argument changes by this much across a box. Up
# to there a cell keeps its centroid's value, and from `FULLY_ROUGH` it has its average.
#: Of sin and cos, so that 12 cells resolve a wave.
WAVE_STEP = 0.55
#: Of exp, tanh and their kin, in units of the feature's width, so that five cells resolve that.
PEAK_STEP = 0.21
FULLY_ROUGH = 1.5
#: So many e-folds from its middle, a peak or a front has ended.
TAIL = 15.0
#: A peak's exponent is taken to be at most this, since its bound over the mesh may be far too high.
HIGHEST_PEAK = 2.0
#: Powers up to this one have no feature of their own, if they are whole.
LOW_POWER = 8

#: Beside a switch, the centroids' errors do not cancel between cells. They may be this share of a
#: formula's range, which 40 cells to a wave meet. A parabolic charge is then right to 0.1%.
CENTROID_ERROR = 5e-4

#: The roughness of a piece up to which its rule is right to about 1e-5.
RESOLVED = 5.0
#: A switch is flat if it strays from a plane by this share of its change across the piece. That
#: gives a disc its area and a ball its volume to about 0.01%.
FLAT = {1: 1e-6, 2: 0.005, 3: 0.03}
#: If operations times nodes are more than this, `FLAT` grows in proportion, up to `BENT`.
#: The pieces of long formulas at many nodes would otherwise take longer than the run.
CHEAP = 500
#: Beyond this a plane says little about a switch, and a last piece is sampled instead.
BENT = 0.15
#: A piece that cannot change its cell's average by this share is left as it is.
NEGLIGIBLE = 1e-10

# The bounds on the work for one cell at one node.
#: Of the pieces that are halved at once: their number, and that times the square of their share of
#: the cell. So a small feature gets many, and one that fills every cell gets few.
MOST_PIECES = {1: 256, 2: 1024, 3: 8192}
MOST_CROWDING = {1: 32, 2: 64, 3: 300}
#: Waves that are rougher than this all over a cell are noise, and are only sampled. There must be
#: so many pieces that no small feature touches them all.
NOISE, NOISY_PIECES = 300.0, {1: 32, 2: 16, 3: 96}
#: Of each direction. The last pieces are 1e-8 of their cell across.
MOST_HALVINGS = 27
#: Into which the switches may cut one piece.
MOST_PARTS = {1: 16, 2: 32, 3: 96}

#: A formula has no average if the last pieces about a pole hold this share of it, and also this
#: many times their due. With 1/r² in the plane they hold 5% or more.
POLE_SHARE, POLE_EXCESS = 0.02, 4.0
#: A flat face strays from a curved wall by less than this share of its cell, with 8 to a circle.
WALL_GAP = 0.1

#: From so many operations on one coordinate, it pays to sort out the boxes that share its range.
LONG_FORMULA = 16
#: Their arrays stay in the cache.
PIECES_AT_ONCE = 16384
