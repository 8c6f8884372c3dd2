"""The old name of `targets.py`, until its users have moved."""

import sys

from subdiv.solvers.searches import targets

sys.modules[__name__] = targets
