"""What an optimum is measured in, and the allocation that shows it to be reached."""

# mypy: allow-untyped-defs
# ruff: noqa: B905

import math
from fractions import Fraction

from subdiv.referee.parts.model import (
    discarded,
    dominates,
    failures,
    is_feasible,
    require,
    show,
    utilities,
)


def mms_ratios(agents, allocation):
    """Each utility over the maximin share, for the agents whose share is above 0."""
    return [me.value(mine) / me.mms for me, mine in zip(agents, allocation) if me.mms > 0]


def scaled_utilities(agents, allocation):
    """Each utility over 1/n of her value for everything, for the agents who value anything."""
    pairs = zip(agents, allocation)
    return [me.value(mine) * len(agents) / me.total for me, mine in pairs if me.total > 0]


def mean_scaled_utility(agents, allocation):
    """Utilitarian welfare, as a list of one."""
    each = scaled_utilities(agents, allocation)
    return [sum(each) / len(each)]


def product_of_scaled_utilities(agents, allocation):
    """Nash welfare is a root of this, and need not be a fraction."""
    return math.prod(scaled_utilities(agents, allocation))


def at_least(bound, figures):
    """A demand: each of an allocation's figures is at least the bound."""

    def demand(agents, allocation):
        for figure in figures(agents, allocation):
            yield "a figure", figure >= bound

    return demand


def above(bound, figures):
    """A demand: each of an allocation's figures is above the bound."""

    def demand(agents, allocation):
        for figure in figures(agents, allocation):
            yield "a figure", figure > bound

    return demand


def dominating(other):
    """A demand: the allocation dominates this other one."""

    def demand(agents, allocation):
        yield "everyone", dominates(utilities(agents, allocation), utilities(agents, other))

    return demand


def read_allocation(lines):
    """Each line has one agent's part of each good."""
    return tuple(tuple(map(Fraction, line.split())) for line in lines)


def require_witness(agents, goods, witness, demands, discards):
    """The witness must be one of the allocations that the claim is about, and meet the demands."""
    require(is_feasible(agents, witness), "The witness is no allocation of this instance.")
    print("The witness is the allocation in which")
    show(agents, goods, witness)
    for me, mine in zip(agents, witness):
        for good, part in enumerate(mine):
            may_hold = me.divisible[good] or part in (0, 1)
            require(may_hold, f"{me.name} may not hold {part} of {goods[good]}.")
    left_over = discarded(agents, witness)
    require(left_over <= discards, f"The witness has {left_over} discarded.")
    for failure in failures(demands, agents, witness):
        require(False, f"The witness is {failure}.")
    print(f"It discards {left_over} of the goods, and is {' and '.join(demands) or 'feasible'}.\n")
