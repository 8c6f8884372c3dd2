"""Fairness notions, each written once as a condition on an agent's bundle or on a pair of bundles.

A notion's function is called with stand-ins (`vocabulary`), which record it as `formulas`. Verdicts
(`judging`), witnesses, questions and proofs all read those formulas, and never the function.
"""
