"""Old names of `targets_exact.py`, until their users have moved."""

from subdiv.solvers.targets_exact import most_welfare_in_placement, split_worth
from subdiv.solvers.targets_exact import supply_constraints as supply_rows
from subdiv.solvers.targets_exact import target_constraints as floor_rows

__all__ = ["floor_rows", "most_welfare_in_placement", "split_worth", "supply_rows"]
