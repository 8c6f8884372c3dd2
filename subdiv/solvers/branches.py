"""The values of the column `branch` that qualify an answer, and that reports therefore look for.

Stored rows hold these texts, so they must not change. This module imports nothing.
"""

#: HiGHS found the allocation, or the optimum.
INTEGER_PROGRAM = "integer_program"
#: The search found no allocation, but the second method ran out of budget before confirming that.
UNCONFIRMED = "unconfirmed"
#: An allocation was found, but whether one with fewer discarded goods exists stayed undecided.
FEWEST_UNPROVEN = "search_fewest_unproven"
#: The value is a supremum: allocations come arbitrarily close to it, and none attains it.
NOT_ATTAINED = "z3_not_attained"
