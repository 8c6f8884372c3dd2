"""`subdiv search`: a sweep of the distribution `search`, and then the worst of its instances.

`configuration` turns the user's keys into such a sweep, in which instance i is the result of chain
i. `running` runs it, while `best_so_far` watches. `rows` ranks the stored rows by their floats, and
`write_ups` checks the worst exactly and writes `best.*`, with a program from `checkers`.
"""
