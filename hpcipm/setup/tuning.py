"""The tuned constants of the partition and of the estimate of memory. Mappings go by dimension."""

#: A rank gets the first number of pieces and one more for each rank, up to the second. More would
#: add ghosts faster than they even out the work, by the model in benchmarks/scale.py.
BASE_PIECES, MOST_PIECES = 16, 48
#: In a piece. Its ghosts are then half as many or so.
FEWEST_CELLS = {1: 16, 2: 48, 3: 256}
#: Runs of the curve in a piece. Fewer make its border ragged, and more take longer to sort.
RUNS_PER_PIECE, FEWEST_RUNS_PER_PIECE = 64, 8
#: From this ratio of length to width, fronts mostly lie across a mesh.
DUCT = 2.0

#: The units and the first state both need the initial flow. A rank keeps this much of it between
#: the two, which is little beside the 200 MB of the program itself, and works the rest out again.
KEPT_FLOW_BYTES = 32 << 20

#: Measured bytes for each cell, beside the scheme's arrays, at first and at second order.
GEOMETRY_BYTES = {1: (260, 330), 2: (530, 750), 3: (800, 1900)}
#: Measured bytes for each cell, while one rank holds them all.
READER_BYTES = {1: 1200, 2: 1200, 3: 2400}
#: And those that its corners add, where the start needs them.
CORNER_BYTES = {1: 50, 2: 200, 3: 630}

#: A batch has about so many cells times samples, so that a step's fixed cost hardly counts. It has
#: a power of two in this range of samples. A change of either would change the bits of results.
BATCH_VALUES, BATCH_SIZES = 1 << 17, (16, 128)
#: With more cells times samples, a batch is shared by several ranks.
MOST_VALUES_PER_RANK = 1 << 20
