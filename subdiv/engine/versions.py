"""Versions of the parts that the rows of many algorithms depend on.

Raise one whenever a change gives any instance another row: stored runs then refuse to mix old and
new rows. Each algorithm and distribution has its own version in its registry. CONTRIBUTING.md says
how the tests hold all of them to their behaviour.
"""

SHARES, CHECKS, PARETO = "the maximin shares", "the checks", "the Pareto solver"

PART_VERSIONS = {SHARES: 1, CHECKS: 1, PARETO: 1}
