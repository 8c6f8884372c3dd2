"""The compiled fast path for EF, EFXM, EFM and EF1M, which every row of a sweep is checked for.

`survey` records what each agent sees in each bundle, in n x n tables. Each notion then has a
function for the envy that it leaves, and holds where that is positive for no pair of agents.
The tests hold these to the definitions in `subdiv.notions`.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import add_scaled
from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.kernels.tables import Holdings, Valuations


class Views(NamedTuple):
    """Each is [holder, agent], in value x ticks, from the agent's point of view."""

    divisible: np.ndarray  # worth of the pieces of goods that she can divide
    whole: np.ndarray  # worth of the whole goods that she cannot
    largest: np.ndarray  # of those whole goods
    smallest: np.ndarray  # of those that she values; 0 if there is none


def empty_views(agents: int, dtype: np.dtype) -> Views:
    return Views(*np.zeros((len(Views._fields), agents, agents), dtype))


@kernel
def survey(goods: Valuations, holdings: Holdings, views: Views) -> None:
    """Fill the views. Costs O(n) for each piece, and O(ns) to find the pieces."""
    agents, count = goods.value.shape
    for holder in range(agents):
        for agent in range(agents):
            views.divisible[holder, agent] = views.whole[holder, agent] = 0
            views.largest[holder, agent] = views.smallest[holder, agent] = 0
    for good in range(count):
        for holder in range(agents):
            is_whole = True
            for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
                amount = holdings.held[holder, segment]
                if amount != 0:
                    add_scaled(views.divisible[holder], goods.segment_value[:, segment], amount)
                is_whole = is_whole and amount == holdings.ticks
            if is_whole:
                for agent in range(agents):
                    if not goods.divisible[agent, good]:
                        _see_whole(views, holder, agent, goods.value[agent, good] * holdings.ticks)


@inline_kernel
def _see_whole(views: Views, holder: int, agent: int, worth: Number) -> None:
    views.whole[holder, agent] += worth
    views.largest[holder, agent] = max(views.largest[holder, agent], worth)
    smallest = views.smallest[holder, agent]
    if worth > 0:
        views.smallest[holder, agent] = worth if smallest == 0 else min(smallest, worth)


@inline_kernel
def bundle_worth(views: Views, agent: int, holder: int) -> Number:
    """The worth of the holder's bundle to the agent."""
    return views.divisible[holder, agent] + views.whole[holder, agent]


@inline_kernel
def envy(views: Views, agent: int, other: int) -> Number:
    """EF: how much more the other's bundle is worth to her than her own."""
    return bundle_worth(views, agent, other) - bundle_worth(views, agent, agent)


@inline_kernel
def efxm_envy(views: Views, agent: int, other: int) -> Number:
    """Definition 4.1: less the least good that she values, if she can divide none there."""
    forgiven = 0 if views.divisible[other, agent] > 0 else views.smallest[other, agent]
    return envy(views, agent, other) - forgiven


@inline_kernel
def efm_envy(views: Views, agent: int, other: int) -> Number:
    """Definition 4.1: less the best good, if she can divide none there."""
    forgiven = 0 if views.divisible[other, agent] > 0 else views.largest[other, agent]
    return envy(views, agent, other) - forgiven


@inline_kernel
def ef1m_envy(views: Views, agent: int, other: int) -> Number:
    """Definition 4.2: less the best whole good that she cannot divide."""
    return envy(views, agent, other) - views.largest[other, agent]
