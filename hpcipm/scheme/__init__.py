"""The scheme on one rank's cells, in three parts.

The *operator* turns nodal states into a residual. A *representation* absorbs the residual, and
closes its unknowns to nodal states again. A *stepper* drives both.

Each kernel stands beside the class that calls it. Kernels know no system by name, and allocate
nothing. No lane ever decides anything for another, and sums run in each cell's own order. A cell's
result therefore does not depend on its companions, and so not on the number of ranks.
"""
