"""Questions about any notions: does an allocation exist, how good can one be, how many are there?

`question` has what users ask, and `problem` writes that out for one size of instance. `answering`
then tries up to three methods on each instance:

1. `tuned`: a solver that was written for just this question, if there is one.
2. `walk`: compiled backtracking over the allocations of whole goods. The files `walk_*` serve it.
3. `smt_solver`: z3 over all ways to cut the goods, as `unknown_parts` encodes them with `smt`.
"""
