"""What the kernels count."""

#: Events in a cell, for the summary. Closures count only where the state has any spread.
EVENTS = ("iterations", "line searches", "restarts", "pulls", "limited", "closures", "nodal")
ITERATIONS, LINE_SEARCHES, RESTARTS, PULLS, LIMITED, CLOSURES, NODAL = range(len(EVENTS))

#: Work on a block, for the load balance. A factorisation in double precision counts twice.
WORK = ("updates", "evaluations", "factorizations", "preconditionings")
UPDATES, EVALUATIONS, FACTORIZATIONS, PRECONDITIONINGS = range(len(WORK))
