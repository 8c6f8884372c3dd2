"""One file for each algorithm. `subdiv.engine.registry` lists them.

An algorithm is a kernel that takes a `Division`, hands out its goods, and returns the branch that
it took. `round_robin.py` is the shortest. `note` records a step, for `Allocation.steps`.

"Algorithm 4" and "Theorem 3.15" are the numbers in Bei, Liu and Lu, "Fair Division with Subjective
Divisibility". A share is a maximin share, or its lower bound where it is not known exactly.
"""
