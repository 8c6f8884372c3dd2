"""The local search behind `mms_polished`, which raises the worst MMS ratio of an allocation.

solution.py      an allocation as the local search holds it
local_search.py  the method: several starts, and then iterated local search. Read this first
starts.py        two of the allocations that it starts from
trades.py        its steps: trades between two agents
translate.py     from the exact `Division` to a `Solution`, and back
exact_cuts.py    for a single instance, a last pass in exact fractions
"""
