"""Search the non-wasteful allocations for one that satisfies a notion of envy.

A good goes whole to one agent, or is split, or is discarded. Each node works out the utility that
every agent needs, and the fewest free goods that get her there. The goods to spare then limit what
she can reach, which rules out every move that would make her need more. A branch tries one move,
and then bans it. Once all goods are placed, `envy_parts` sizes the parts.
"""

from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, inline_kernel, kernel, slicing_kernel
from subdiv.kernels.records import Zeros
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
    DISCARDED,
    FOUND,
    FREE,
    NEEDS_EXACT,
    NONE,
    PAUSED,
    SPENT,
    SPLIT,
    UNSURE,
    SearchState,
    Traits,
    are_equal,
    blank_traits,
    copy,
    quotient,
    spend,
)
from subdiv.solvers.searches.envy_parts import Bundles, PartsWork, blank_parts, size_parts

#: A task is a notion's code, and the most goods that may be discarded.
EF, EFXM, EFM, EF1M = range(4)
#: The only notions that this search knows.
NOTION_CODES = {"ef": EF, "efxm": EFXM, "efm": EFM, "ef1m": EF1M}
#: With this option, every placement that is not ruled out is a close call.
LIST_PLACEMENTS = 1

#: The lines of a level: what each agent needs, and the fewest and the most further whole goods
#: that she may take. Then how the bundle that changed last looked before.
_NEED, _FEWEST, _MOST, _OLD_SEEN, _OLD_FORGIVEN = range(5)
#: In a move's place of a good: that the agent takes two whole goods or more.
_SEVERAL = -1
#: Looking ahead costs n times as much as a node, and seldom bans a move with more goods to spare.
_FEW_SPARE = 6
#: A good that may yet be split weakens every count. With so few, trying all choices costs less.
_FEW_SPLITTABLE = 8


class EnvyState(SearchState):
    notion: int
    discards: int
    free_goods: int
    failed: int
    bans: int
    pairs: int
    spare: int


class EnvyWork(NamedTuple):
    state: EnvyState
    traits: Traits
    bundles: Bundles
    parts: PartsWork
    allowed: np.ndarray  # [m, n + 2] by place, so with SPLIT and DISCARDED last
    levels: np.ndarray  # [depth, line, n]
    moves: np.ndarray  # [depth, 3]: a good, its place, and the number of bans before
    bans: np.ndarray  # [m(n + 2), 2]
    reach: np.ndarray  # [n, m + 1] the most that she can have with so many further whole goods
    needed: np.ndarray  # [n] the fewest further whole goods that she needs
    choices: np.ndarray  # [n] the free goods that she may take
    enough: np.ndarray  # [n] the most that she can have with so many
    top: np.ndarray  # [n] the most that she can have at all
    lowest: np.ndarray  # [n]


def blank_tasks(rows: int, agents: int) -> np.ndarray:
    return np.zeros((rows, 1, 2), np.int64)


@slicing_kernel
def task_at(tasks: np.ndarray, row: int) -> np.ndarray:
    return tasks[row]


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> EnvyWork:
    depth = goods + agents + 1
    return EnvyWork(
        zeros.record(EnvyState),
        blank_traits(agents, goods, zeros),
        Bundles(zeros.ints(goods), *zeros.ints(3, agents, agents)),
        blank_parts(agents, segments, zeros),
        zeros.ints(goods, agents + 2),
        zeros.ints(depth, 5, agents),
        zeros.ints(depth, 3),
        zeros.ints(goods * (agents + 2), 2),
        zeros.ints(agents, goods + 1),
        *zeros.ints(5, agents),
    )


@kernel
def begin(goods: Valuations, task: np.ndarray, work: EnvyWork, held: np.ndarray) -> None:
    state, traits, bundles = work.state, work.traits, work.bundles
    agents, count = goods.value.shape
    state.notion, state.discards, state.free_goods = task[0, 0], task[0, 1], state.valued_goods
    state.depth = state.failed = state.bans = state.pairs = 0
    for good in range(count):
        dividers, valuers = traits.dividers[good], traits.valuers[good]
        bundles.place[good] = FREE
        work.allowed[good, SPLIT] = 1 if dividers > 1 else 0
        work.allowed[good, DISCARDED] = 1 if valuers > 1 and state.discards > 0 else 0
        # If all who value it can divide it, splitting covers one of them having it all.
        may_be_whole = dividers < 2 or dividers < valuers
        for agent in range(agents):
            work.allowed[good, agent] = 1 if may_be_whole and goods.value[agent, good] > 0 else 0
    for agent in range(agents):
        work.levels[0, _NEED, agent] = work.levels[0, _FEWEST, agent] = 0
        work.levels[0, _MOST, agent] = count
        for other in range(agents):
            bundles.seen[agent, other], bundles.forgiven[agent, other] = 0, -1
            bundles.demand[agent, other] = 0


@kernel
def advance(goods: Valuations, task: np.ndarray, work: EnvyWork, held: np.ndarray) -> int:
    state = work.state
    while True:
        if state.failed == 1:
            if state.depth == 0:
                return NONE
            _ban_last_move(work)
            continue
        if state.nodes_left <= 0:
            return SPENT
        if state.nodes_to_pause <= 0:
            return PAUSED
        spend(state, goods.value.size)
        if state.pairs == 0 and not _propagate(goods, work):
            state.failed = 1
        elif state.free_goods > 0:
            _branch(goods, work)
        else:
            verdict = UNSURE
            if state.mode != LIST_PLACEMENTS:
                is_mixed = state.notion == EFM or state.notion == EFXM
                verdict, state.pairs = size_parts(
                    goods,
                    work.traits,
                    work.bundles,
                    work.parts,
                    is_mixed,
                    state.pairs,
                    state,
                    held,
                )
            if verdict == FOUND:
                return FOUND
            state.failed = 1 if state.pairs == 0 else 0
            if verdict == UNSURE:
                return NEEDS_EXACT


@inline_kernel
def forgiven_with(notion: int, before: Number, value: Number, divisible: bool) -> Number:
    """The envy that an onlooker forgives once a bundle gains a good. -1 stands for none so far."""
    if notion == EF or value == 0:
        return before
    if divisible:
        return before if notion == EF1M else 0
    if notion == EFXM:
        return value if before < 0 else min(value, before)
    return 0 if before == 0 else max(value, before)


@kernel
def _propagate(goods: Valuations, work: EnvyWork) -> bool:
    """False if no allocation below this node satisfies the notion."""
    while _count_goods(goods, work):
        if work.state.spare > _FEW_SPARE or work.state.free_goods == 0:
            return True
        changes = _look_ahead(goods, work)
        if changes <= 0:
            return changes == 0
        spend(work.state, goods.value.size)
    return False


@inline_kernel
def _count_goods(goods: Valuations, work: EnvyWork) -> bool:
    """Work out each agent's `reach`, `needed` and `top`. False if the goods cannot go round."""
    state, traits, place, allowed = work.state, work.traits, work.bundles.place, work.allowed
    agents, level = len(goods.value), work.levels[state.depth]
    spare, spare_parts = state.free_goods, 0.0
    for good in traits.order[: state.valued_goods]:
        spare_parts += 1.0 if place[good] < 0 else 0.0
    for agent in range(agents):
        own, choices, parts, visible = work.bundles.seen[agent, agent], 0, 0, goods.total[agent]
        reach = work.reach[agent]
        reach[0] = 0
        for good in goods.ranking[agent]:
            value = goods.value[agent, good]
            if place[good] >= 0 or value == 0:
                continue
            is_free, divides = place[good] == FREE, goods.divisible[agent, good]
            may_split = allowed[good, SPLIT] == 1 if is_free else place[good] == SPLIT
            may_discard = allowed[good, DISCARDED] == 1 if is_free else place[good] == DISCARDED
            if may_discard or (may_split and not divides):
                visible -= value
            if divides and (may_split or may_discard):
                parts += value
            elif is_free and allowed[good, agent] == 1:
                reach[choices + 1] = reach[choices] + value
                choices += 1
        if state.notion == EF:  # she needs her proportional part of all that she is sure to see
            rounding = agents - 1 if parts == 0 else 0
            level[_NEED, agent] = max(level[_NEED, agent], (visible + rounding) // agents)
        count, choices = level[_FEWEST, agent], min(choices, level[_MOST, agent])
        for index in range(choices + 1):
            reach[index] += own + parts
        while count <= choices and reach[count] < level[_NEED, agent]:
            count += 1
        if count > choices:
            return False
        work.needed[agent], work.choices[agent], spare = count, choices, spare - count
        if parts == 0:
            spare_parts -= count
        else:
            spare_parts -= max(count, _parts_needed(goods, work, agent, level[_NEED, agent] - own))
    if spare < 0 or spare_parts < -1e-6:
        return False
    for agent in range(agents):
        count, reach = work.needed[agent], work.reach[agent]
        has_parts = reach[0] > work.bundles.seen[agent, agent]
        more = spare if has_parts else min(spare, int(spare_parts + 1e-6))
        work.enough[agent] = reach[count]
        work.top[agent] = reach[min(count + more, work.choices[agent])]
    state.spare = spare
    return True


@inline_kernel
def _parts_needed(goods: Valuations, work: EnvyWork, agent: int, lack: Number) -> float:
    """The fewest goods, counted in fractions, that make up for what she lacks."""
    needed = 0.0
    if goods.segment_value.size > goods.value.size:
        return needed  # a sliver of a cake may hold nearly all its value
    for good in goods.ranking[agent]:
        place, value = work.bundles.place[good], goods.value[agent, good]
        if lack <= 0 or value == 0:
            break
        if place == FREE or (place < 0 and goods.divisible[agent, good]):
            needed, lack = needed + quotient(min(lack, value), value), lack - value
    return needed


@inline_kernel
def _look_ahead(goods: Valuations, work: EnvyWork) -> int:
    """Ban the moves that would take more goods than are spare, and raise the needs.

    Returns the number of changes that could rule out more, or -1 if a good has no place left.
    """
    state, bundles, allowed, lowest = work.state, work.bundles, work.allowed, work.lowest
    agents, level, spare = len(goods.value), work.levels[state.depth], state.spare
    notion, changes = state.notion, 0
    for good in work.traits.order[: state.valued_goods]:
        if bundles.place[good] != FREE:
            continue
        if spare == 0:
            _ban(work, good, SPLIT)
            _ban(work, good, DISCARDED)
        places = allowed[good, SPLIT] + allowed[good, DISCARDED]
        for agent in range(agents):
            lowest[agent] = 0 if places > 0 else goods.total[agent]
        for taker in range(agents):
            if allowed[good, taker] == 0:
                continue
            count, value, extra = work.needed[taker], goods.value[taker, good], 1
            if count > 0 and work.reach[taker, count - 1] + value >= level[_NEED, taker]:
                extra = 0
            is_possible = count + extra <= level[_MOST, taker]
            for agent in range(agents):
                if not is_possible:
                    break
                if agent != taker:
                    envied = _envied_with(goods, bundles, notion, agent, taker, good)
                    extra += 1 if envied > work.enough[agent] else 0
                    is_possible = envied <= work.top[agent]
            if is_possible and extra <= spare:
                places += 1
                for agent in range(agents):
                    envied = _envied_with(goods, bundles, notion, agent, taker, good)
                    lowest[agent] = min(lowest[agent], envied)
            else:
                _ban(work, good, taker)
                changes += 1 if count > 0 and extra == 0 else 0
        if places == 0:
            return -1
        for agent in range(agents):
            if lowest[agent] > level[_NEED, agent]:
                level[_NEED, agent] = lowest[agent]
                changes += 1 if lowest[agent] > work.enough[agent] else 0
    return changes


@inline_kernel
def _envied_with(
    goods: Valuations, bundles: Bundles, notion: int, agent: int, taker: int, good: int
) -> Number:
    """What the agent needs once the taker has the good. It only grows as his bundle does."""
    value = goods.value[agent, good]
    if notion == EF:
        return bundles.seen[taker, agent] + value
    before, divisible = bundles.forgiven[taker, agent], goods.divisible[agent, good]
    forgiven = max(forgiven_with(notion, before, value, divisible), 0)
    return bundles.seen[taker, agent] + value - forgiven


@inline_kernel
def _ban(work: EnvyWork, good: int, place: int) -> None:
    if work.allowed[good, place] == 1:
        bans = work.state.bans
        work.allowed[good, place], work.bans[bans, 0], work.bans[bans, 1] = 0, good, place
        work.state.bans = bans + 1


@kernel
def _branch(goods: Valuations, work: EnvyWork) -> None:
    """Choose a move, and make it on a new level."""
    state, bundles = work.state, work.bundles
    good, place = _tightest_move(goods, work) if state.notion == EF else (0, FREE)
    if place == FREE:
        good, place = _next_move(goods, work)
    depth = state.depth = state.depth + 1
    level = work.levels[depth]
    for line in range(_OLD_SEEN):
        copy(level[line], work.levels[depth - 1, line])
    work.moves[depth, 0], work.moves[depth, 1], work.moves[depth, 2] = good, place, state.bans
    if good == _SEVERAL:
        level[_FEWEST, place] = 2
        return
    bundles.place[good] = place
    state.free_goods -= 1
    if place == DISCARDED:
        state.discards -= 1
        for other in range(len(bundles.place) if state.discards == 0 else 0):
            _ban(work, other, DISCARDED)
    if place < 0:
        return
    level[_FEWEST, place] = max(level[_FEWEST, place] - 1, 0)
    level[_MOST, place] -= 1
    for agent in range(len(goods.value)):
        seen, forgiven = bundles.seen[place, agent], bundles.forgiven[place, agent]
        level[_OLD_SEEN, agent], level[_OLD_FORGIVEN, agent] = seen, forgiven
        value = goods.value[agent, good]
        forgiven = forgiven_with(state.notion, forgiven, value, goods.divisible[agent, good])
        bundles.seen[place, agent], bundles.forgiven[place, agent] = seen + value, forgiven
        level[_NEED, agent] = max(level[_NEED, agent], seen + value - max(forgiven, 0))


@inline_kernel
def _tightest_move(goods: Valuations, work: EnvyWork) -> tuple[int, int]:
    """For EF, where few allocations pass: a move that is forced, or whose ban says most.

    An agent with one good cannot gain more, which caps every other bundle. So that comes first.
    """
    state, place, allowed = work.state, work.bundles.place, work.allowed
    agents, level = len(goods.value), work.levels[state.depth]
    for good in work.traits.order[: state.valued_goods]:
        places, last = 0, FREE
        for option in range(DISCARDED, agents if place[good] == FREE else DISCARDED):
            if allowed[good, option] == 1:
                places, last = places + 1, option
        if places == 1:
            return good, last
    splittable = first = 0
    for good in work.traits.order[: state.valued_goods]:
        if place[good] == FREE and allowed[good, SPLIT] == 1:
            splittable, first = splittable + 1, first if splittable > 0 else good
    if 0 < splittable <= _FEW_SPLITTABLE:
        return first, SPLIT
    neediest, urgency = FREE, -1.0
    for agent in range(agents):
        count = work.needed[agent]
        if count == 1 and work.reach[agent, 0] == 0 and work.top[agent] > work.enough[agent]:
            return _SEVERAL, agent
        if count > 0:
            own = work.reach[agent, 0]
            need = quotient(level[_NEED, agent] - own, work.enough[agent] - own)
            if need > urgency:
                neediest, urgency = agent, need
    if neediest >= 0:
        for good in goods.ranking[neediest]:
            if place[good] == FREE and allowed[good, neediest] == 1:
                return good, neediest
    return 0, FREE


@inline_kernel
def _next_move(goods: Valuations, work: EnvyWork) -> tuple[int, int]:
    """Split the most important free good, or give it to whoever has least for how she wants it."""
    index = 0
    while work.bundles.place[work.traits.order[index]] != FREE:
        index += 1
    good, taker, least = work.traits.order[index], DISCARDED, 2.0
    if work.allowed[good, SPLIT] == 1:
        return good, SPLIT
    for agent in range(len(goods.value)):
        if work.allowed[good, agent] == 1:
            has = quotient(work.bundles.seen[agent, agent], goods.total[agent])
            if has - work.traits.relative[agent, good] < least:
                taker, least = agent, has - work.traits.relative[agent, good]
    return good, taker


@kernel
def _ban_last_move(work: EnvyWork) -> None:
    """Go back one level, and rule out there the move that has failed."""
    state, bundles, allowed = work.state, work.bundles, work.allowed
    depth, agents = state.depth, len(work.needed)
    good, place = work.moves[depth, 0], work.moves[depth, 1]
    for index in range(work.moves[depth, 2], state.bans):
        allowed[work.bans[index, 0], work.bans[index, 1]] = 1
    state.bans, state.depth, state.failed = work.moves[depth, 2], depth - 1, 0
    if good == _SEVERAL:
        work.levels[depth - 1, _MOST, place] = 1
        return
    bundles.place[good] = FREE
    state.free_goods += 1
    state.discards += 1 if place == DISCARDED else 0
    if place >= 0:
        copy(bundles.seen[place], work.levels[depth, _OLD_SEEN])
        copy(bundles.forgiven[place], work.levels[depth, _OLD_FORGIVEN])
        for other in range(agents):
            if other != place and _may_swap(work, place, other):
                _ban(work, good, other)
    _ban(work, good, place)
    places = 0
    for option in range(agents + 2):
        places += allowed[good, option]
    state.failed = 1 if places == 0 else 0


@inline_kernel
def _may_swap(work: EnvyWork, one: int, other: int) -> bool:
    """Whether the two agents are alike, and the search has treated them alike so far."""
    level, bundles = work.levels[work.state.depth], work.bundles
    if work.traits.twin[one] != work.traits.twin[other]:
        return False
    for free in range(len(bundles.place)):
        if bundles.place[free] == FREE and work.allowed[free, one] != work.allowed[free, other]:
            return False
    return (
        level[_FEWEST, one] == level[_FEWEST, other]
        and level[_MOST, one] == level[_MOST, other]
        and are_equal(bundles.seen[one], bundles.seen[other])
        and are_equal(bundles.forgiven[one], bundles.forgiven[other])
    )
