"""What the kernels count."""

#: Events in a cell, for the summary.
EVENTS = ("iterations", "line searches", "restarts", "pulls", "limited")
ITERATIONS, LINE_SEARCHES, RESTARTS, PULLS, LIMITED = range(len(EVENTS))

#: Work on a block, for the load balance. A factorisation in double precision counts twice.
WORK = ("updates", "evaluations", "factorizations", "rough solves")
UPDATES, EVALUATIONS, FACTORIZATIONS, PRECONDITIONINGS = range(len(WORK))
