"""Exact optima and existence questions. docs/internals/solvers.md maps the files.

Each solver fills in `Answers` for rows of a batch. It first runs a compiled tree search (see
`tree_search`). Exact fractions decide what 64 bits cannot, and HiGHS, which loads only when needed,
may take over once the budget is spent.
"""
