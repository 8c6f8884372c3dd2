"""Branch and bound for Nash welfare: serve the most agents, then maximise their product.

Goods are placed in a fixed order, depth first, and the first optimum in that order is the answer.
Welfare is compared in logarithms, as floats, and a branch is cut only by a margin that covers all
rounding. Anything closer is a close call for exact fractions.

Two kinds of search take turns, and keep the best allocation between them. The plain one has only
the cheap bound of `nash_prices`, which suits small instances and agents who are alike. The priced
one adds the far closer bound of `nash_lagrangian`. It is an aspiration search: a pass looks only
for welfare just under the bound at the root, and each further pass aspires lower. A pass that finds
such welfare has cut only worse, so it has proven the optimum. Neither search cuts an optimum that
comes before its own, so both give the same answer.

A task says what each agent's values were multiplied by: its first line times 2 to the second.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
from subdiv.kernels.decorators import inline_kernel, kernel, slicing_kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
    FOUND,
    FREE,
    NEEDS_EXACT,
    PAUSED,
    SPLIT,
    SearchState,
    Traits,
    blank_traits,
    can_split,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)
from subdiv.solvers.searches.float_simplex import LARGEST_EXACT
from subdiv.solvers.searches.holdings import add_up_utilities, give_whole_goods, in_lowest_terms
from subdiv.solvers.searches.nash_lagrangian import (
    BOUND,
    Lagrangian,
    begin_tuning,
    blank_lagrangian,
    may_hold,
    open_lagrangian,
    tune_once,
)
from subdiv.solvers.searches.nash_prices import (
    Market,
    blank_market,
    clear_market,
    logarithm,
    open_market,
    poured_bound,
    weigh_goods,
)
from subdiv.solvers.searches.transpositions import (
    Transpositions,
    blank_transpositions,
    find_slot,
    is_stored,
    store,
    with_split,
)

#: A close call is at one of three stages. At TIE, `place` may beat `best`: the caller sets
#: IS_BETTER. At SIZE, the parts of `best` are too fine for int64. There, and at OUT_OF_NODES,
#: the caller ends the row.
#: _BUDGET is the row's nodes, and _MOST_SERVED the bound at the root on how many can be served.
_ENTER, _TUNE, _NEXT, _BACK, TIE, SIZE, OUT_OF_NODES = range(7)
#: The entries of `figures`: bounds on the logarithm of the best product, then on that of `place`.
#: A better allocation reaches _BAR. A priced pass looks for _SHORTFALL under _ROOT_BOUND.
_LOW, _HIGH, _TIE_LOW, _TIE_HIGH, _BAR, _MARGIN, _ROOT_BOUND, _SHORTFALL = range(8)

#: The turns, in order. A short one has the nodes below, and a long one has the whole budget.
_SHORT_PLAIN, _SHORT_PRICED, _LONG_PLAIN, _LONG_PRICED = range(4)
_SHORT_PLAIN_NODES, _SHORT_PRICED_NODES = 3_000, 50_000
#: The shortfall doubles with each pass. Past the last, presumably not so many can be served.
_FIRST_SHORTFALL, _LAST_SHORTFALL = 5e-4, 100.0


class NashState(SearchState):
    stage: int
    is_better: int
    served: int
    all_whole: int
    has_tied: int
    turn: int
    budget: int
    most_served: int


class NashWork(NamedTuple):
    state: NashState
    traits: Traits
    market: Market
    dual: Lagrangian
    visited: Transpositions
    place: np.ndarray  # [m]
    best: np.ndarray  # [m]
    owned: np.ndarray  # [n] in whole goods
    best_owned: np.ndarray  # [n]
    utility: np.ndarray  # [n]
    options: np.ndarray  # [m + 1, n + 2] the places left to try, ended by FREE
    cursor: np.ndarray  # [m + 1]
    split: np.ndarray  # [m + 1] the bits of the split goods
    appeal: np.ndarray  # [n + 1] floats
    figures: np.ndarray


def blank_tasks(rows: int, agents: int) -> np.ndarray:
    return np.zeros((rows, 2, agents), np.int64)


@slicing_kernel
def task_at(tasks: np.ndarray, row: int) -> np.ndarray:
    return tasks[row]


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> NashWork:
    return NashWork._make(
        [
            zeros.record(NashState),
            blank_traits(agents, goods, zeros),
            blank_market(agents, goods, segments, zeros),
            blank_lagrangian(agents, goods, segments, zeros),
            blank_transpositions(agents, zeros),
            *zeros.ints(2, goods),
            *zeros.ints(3, agents),
            zeros.ints(goods + 1, agents + 2),
            *zeros.ints(2, goods + 1),
            zeros.floats(agents + 1),
            zeros.floats(8),
        ]
    )


@kernel
def begin(goods: Valuations, task: np.ndarray, work: NashWork, held: np.ndarray) -> None:
    state, traits = work.state, work.traits
    order = traits.order[: state.valued_goods]
    state.served, state.turn, state.budget = -1, _SHORT_PLAIN, state.nodes_left
    work.figures[_ROOT_BOUND], work.figures[_SHORTFALL] = -math.inf, _FIRST_SHORTFALL
    state.all_whole, state.has_tied, work.split[0] = 1, 0, 0
    _go_to_root(work)
    fill(work.best, FREE)
    for good in order:
        state.all_whole = 0 if traits.dividers[good] > 1 else state.all_whole
    for agent in range(len(held)):
        state.all_whole = 0 if task[0, agent] + task[1, agent] > 1 else state.all_whole
        # It matters which of two goes without, unless their values are the same before scaling.
        twin = traits.twin[agent]
        if task[0, agent] != task[0, twin] or task[1, agent] + task[1, twin] > 0:
            traits.twin[agent] = agent
    work.figures[_MARGIN] = open_market(goods, task, traits, work.market)
    state.nodes_left = _nodes_of_turn(work)
    clear_market(goods, traits, work.market, work.place, True, -math.inf, state)
    weigh_goods(goods, traits, work.market, order)


@kernel
def advance(goods: Valuations, task: np.ndarray, work: NashWork, held: np.ndarray) -> int:
    state, place, owned, memory = work.state, work.place, work.owned, work.visited
    while True:
        depth = state.depth
        if state.stage == TIE:
            if state.is_better == 1:
                _keep_as_best(goods, work, state.served)
            state.stage, state.has_tied = _BACK, 1
        elif state.stage == _BACK:
            if depth == 0 and not _is_proven(work):
                _aspire_lower(work)
                continue
            if depth == 0:
                state.stage = SIZE
                return FOUND if _size_parts(goods, work, held) else NEEDS_EXACT
            good = work.traits.order[depth - 1]
            if place[good] >= 0:
                owned[place[good]] -= goods.value[place[good], good]
            place[good], state.depth, state.stage = FREE, depth - 1, _NEXT
        elif state.stage == _NEXT:
            good, option = work.traits.order[depth], work.options[depth, work.cursor[depth]]
            if option == FREE:
                state.stage = _BACK
                continue
            if option >= 0:
                owned[option] += goods.value[option, good]
            split = work.split[depth]
            work.split[depth + 1] = (
                with_split(work.traits, split, good) if option == SPLIT else split
            )
            work.cursor[depth] += 1
            place[good], state.depth, state.stage = option, depth + 1, _ENTER
        elif state.nodes_left <= 0:
            if not _take_next_turn(goods, work):
                state.stage = OUT_OF_NODES
                return NEEDS_EXACT
        elif state.nodes_to_pause <= 0:
            return PAUSED
        elif state.stage == _TUNE:
            _tune_prices(goods, work)
        else:
            spend(state, 4 * goods.value.size)
            state.stage = _BACK
            served, bound = poured_bound(goods, work.traits, work.market, place, owned, state)
            if depth == 0:
                state.most_served = served
            if bound < _bar(work.state, work.figures, served):
                continue
            if work.split[depth] >= 0:
                twin = work.traits.twin
                slot = find_slot(memory, state, work.split[depth], owned, twin)
                if is_stored(memory, slot):
                    continue
                store(memory, slot)
            if depth < state.valued_goods and _is_priced(work.state):
                begin_tuning(goods, work.market, work.dual, owned, depth)
                state.stage = _TUNE
            elif depth < state.valued_goods:
                _list_options(goods, work)
            elif _is_close_call(goods, work, served):
                state.stage, state.is_better = TIE, 0
                return NEEDS_EXACT


@kernel
def _go_to_root(work: NashWork) -> None:
    state = work.state
    state.stage, state.depth, state.generation = _ENTER, 0, state.generation + 1
    fill(work.place, FREE)
    fill(work.owned, 0)


@inline_kernel
def _take_next_turn(goods: Valuations, work: NashWork) -> bool:
    """Returns False if each search has had the whole budget."""
    state = work.state
    while state.nodes_left <= 0:
        if state.turn == _LONG_PRICED:
            return False
        state.turn += 1
        state.nodes_left = _nodes_of_turn(work)
    if state.turn == _SHORT_PRICED:
        open_lagrangian(goods, work.traits, work.market, work.dual)
    _go_to_root(work)
    return True


@kernel
def _nodes_of_turn(work: NashWork) -> int:
    """0 for a turn that is skipped. A long one is, if the short one had the whole budget."""
    turn, budget = work.state.turn, work.state.budget
    can_price = len(work.dual.prices) > 0 and work.figures[_MARGIN] < 1
    if _is_priced(work.state) and not can_price:
        return 0
    short = _SHORT_PRICED_NODES if _is_priced(work.state) else _SHORT_PLAIN_NODES
    if turn in (_SHORT_PLAIN, _SHORT_PRICED):
        return min(budget, short)
    return budget if budget > short else 0


@kernel
def _is_priced(state: NashState) -> bool:
    return state.turn in (_SHORT_PRICED, _LONG_PRICED)


@kernel
def _aspiration(figures: np.ndarray) -> float:
    """Minus infinity until the prices at the root have been tuned."""
    return figures[_ROOT_BOUND] - figures[_SHORTFALL]


@kernel
def _bar(state: NashState, figures: np.ndarray, served: int) -> float:
    """What the bound of a node must reach, if at most so many agents are served below it."""
    if served < state.served or (_is_priced(state) and served < state.most_served):
        return math.inf
    bar = figures[_BAR] if served == state.served else -math.inf
    return max(bar, _aspiration(figures)) if _is_priced(state) else bar


@inline_kernel
def _is_proven(work: NashWork) -> bool:
    """At the end of a pass: whether nothing that it cut beats the best allocation."""
    if not _is_priced(work.state):
        return True
    serves_most = work.state.served == work.state.most_served
    return serves_most and work.figures[_BAR] >= _aspiration(work.figures)


@inline_kernel
def _aspire_lower(work: NashWork) -> None:
    work.figures[_SHORTFALL] *= 2
    if work.figures[_SHORTFALL] > _LAST_SHORTFALL:
        work.state.nodes_left = 0
    _go_to_root(work)


@inline_kernel
def _tune_prices(goods: Valuations, work: NashWork) -> None:
    """One round. After the last, cut the node, or list the options that the prices allow."""
    state, traits, market, dual = work.state, work.traits, work.market, work.dual
    served, is_first = state.most_served, work.figures[_ROOT_BOUND] == -math.inf
    bar = _bar(work.state, work.figures, served)
    if tune_once(goods, traits, market, dual, work.place, served, bar, is_first, state):
        return
    if dual.figures[BOUND] < bar:
        state.stage = _BACK
        return
    if is_first:
        work.figures[_ROOT_BOUND] = dual.figures[BOUND]
        bar = _bar(work.state, work.figures, served)
    _list_options(goods, work)
    options, good, kept = work.options[state.depth], traits.order[state.depth], 0
    for option in options:
        if option == FREE:
            break
        if option == SPLIT or may_hold(
            goods, traits, market, dual, work.place, option, good, bar, state
        ):
            options[kept], kept = option, kept + 1
    options[kept] = FREE


@kernel
def _list_options(goods: Valuations, work: NashWork) -> None:
    """Where an efficient allocation may put the next good, the highest bid first.

    Splitting covers a divider having all of it.
    """
    depth, traits, market = work.state.depth, work.traits, work.market
    good, options, appeal, count = traits.order[depth], work.options[depth], work.appeal, 0
    if traits.dividers[good] > 1:
        appeal[SPLIT], options[0], count = market.if_split[good], SPLIT, 1
    for agent in range(len(goods.value)):
        if goods.value[agent, good] > 0 and not can_split(goods, traits, agent, good):
            bid = market.weight[agent] * market.whole[agent, good]
            level = market.weight[agent] * quotient(work.owned[agent], goods.total[agent])
            appeal[agent] = bid / max(level + bid / 2, 1.0 if level > 0 else 0.9)
            insert_falling(options, count, agent, appeal)
            count += 1
    options[count], work.cursor[depth], work.state.stage = FREE, 0, _NEXT


@inline_kernel
def _is_close_call(goods: Valuations, work: NashWork, served: int) -> bool:
    """Keep a full placement that is clearly the best so far, and drop one that clearly is not."""
    state, figures = work.state, work.figures
    moved = 0
    for good in range(len(work.place)):
        moved += 1 if work.place[good] != work.best[good] else 0
    if moved == 0 and state.served >= 0:  # an earlier pass found it
        return False
    bar = _bar(state, figures, served)
    low, high = clear_market(goods, work.traits, work.market, work.place, False, bar, state)
    figures[_TIE_LOW], figures[_TIE_HIGH] = low, high
    if high < bar:
        return False
    if served > state.served or low > figures[_HIGH] + figures[_MARGIN]:
        _keep_as_best(goods, work, served)
        return False
    if state.all_whole == 0 or state.has_tied == 0:
        return True  # the caller also tries, once, to prove the best optimal outright
    for agent in range(len(goods.value)):  # the same utilities in another order are no better
        surplus = 0
        for other in range(len(goods.value)):
            surplus += 1 if work.owned[other] == work.owned[agent] else 0
            surplus -= 1 if work.best_owned[other] == work.owned[agent] else 0
        if surplus != 0:
            return True
    return False


@kernel
def _keep_as_best(goods: Valuations, work: NashWork, served: int) -> None:
    state, figures = work.state, work.figures
    copy(work.best, work.place)
    copy(work.best_owned, work.owned)
    state.served, state.has_tied = served, 0
    figures[_LOW], figures[_HIGH] = figures[_TIE_LOW], figures[_TIE_HIGH]
    figures[_BAR] = figures[_LOW]
    if state.all_whole == 1 and figures[_HIGH] < 30 and figures[_MARGIN] < 1:
        product = 1.0  # a whole number, so a better one is greater by 1
        for owned in work.owned:
            product *= float(max(owned, 1))
        figures[_BAR] = logarithm(product + 1)
    figures[_BAR] -= figures[_MARGIN]


@inline_kernel
def _size_parts(goods: Valuations, work: NashWork, held: np.ndarray) -> bool:
    """Round the best placement's parts to the grid on which they must lie, and prove them optimal.

    They are if each segment is held only by those who bid most: its value over their utility.
    """
    state, part, agents = work.state, work.market.part, len(held)
    clear_market(goods, work.traits, work.market, work.best, False, -math.inf, state)
    finest, ticks, linked = min(state.most_ticks, int(LARGEST_EXACT)), 1, 1
    for segment in range(held.shape[1]):
        holders = 0
        for agent in range(agents):
            holders += 1 if part[agent, segment] > 0 else 0
        for agent in range(agents if holders > 1 else 0):
            if part[agent, segment] > 0:
                if goods.segment_value[agent, segment] > finest // ticks:
                    return False
                ticks *= goods.segment_value[agent, segment]
        linked += max(holders - 1, 0)
    sizes = 1  # of the groups of agents that split goods link
    for size in range(2, min(linked, agents, 20) + 1):
        sizes *= size // math.gcd(sizes, size)
    ticks *= sizes if ticks <= finest // sizes else 1
    state.ticks = ticks
    give_whole_goods(goods, work.best, held, ticks)
    for segment in range(held.shape[1]):
        rest, last = ticks, -1
        for agent in range(agents):
            if part[agent, segment] > 0:
                held[agent, segment] = min(int(part[agent, segment] * ticks + 0.5), rest)
                rest, last = rest - held[agent, segment], agent
        if last >= 0:
            held[last, segment] += rest
    add_up_utilities(goods, held, work.utility)
    for good in range(len(work.best)):
        start, stop = goods.first_segment[good], goods.first_segment[good + 1]
        for segment in range(start, stop if work.best[good] == SPLIT else start):
            if not _goes_to_top_bids(
                goods.segment_value[:, segment], held[:, segment], work.utility
            ):
                return False
    state.ticks = in_lowest_terms(held, ticks)
    return True


@inline_kernel
def _goes_to_top_bids(value: np.ndarray, held: np.ndarray, utility: np.ndarray) -> bool:
    is_held = False
    for holder in range(len(held)):
        is_held = is_held or held[holder] > 0
        for other in range(len(held) if held[holder] > 0 else 0):
            if value[other] > 0 and (
                utility[other] == 0
                or ratio_is_less(value[holder], utility[holder], value[other], utility[other])
            ):
                return False
    return is_held
