"""Fairness notions, each written once as a condition on an agent's bundle or on a pair of bundles.

A notion is a Python function, built in (`definitions`) or a user's. `tracing` calls it with the
stand-ins of `vocabulary`, which record it as `formulas`. Verdicts, witnesses, questions and proofs
all read those formulas, and never the function. `catalogue` gives a notion its parameters and finds
it by name, and `ids` has the syntax of such names.

`judging` decides formulas for given allocations. It takes the number of each word from `words`,
as exact `ratios`, and maximin shares from `maximin`.
"""
