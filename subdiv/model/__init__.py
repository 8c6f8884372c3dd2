"""Instances, allocations and maximin shares, as exact numbers and as tables of integers.

Users hold an `Instance` and an `Allocation`, whose numbers are fractions. `matrices.py` and
`numbers.py` read those from whatever a user passes. Algorithms work on a `Batch`, which has many
instances of one size in arrays of integers. `arrays.py` makes batches, `rounding.py` rounds their
values on request, and `segments.py` translates allocations between the two forms. `answers.py` has
what an algorithm gives for a whole batch.
"""
