"""The former name of `objectives`, until its last user has moved."""

from subdiv.search.objectives import Objective as Target

__all__ = ["Target"]
