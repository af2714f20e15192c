"""The compiled loops. They know no system by name, and allocate nothing.

No lane ever decides anything for another, and sums run in each cell's own order. A cell's
result therefore does not depend on its companions, and so not on the number of ranks.
"""
