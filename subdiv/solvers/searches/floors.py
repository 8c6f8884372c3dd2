"""Search for an allocation that gives every agent her floor.

The best MMS ratio, Pareto optimality and leximin all come down to this. Goods are placed one at a
time, each with somebody who still lacks, until `floor_bounds` shows that the rest cannot suffice.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.arithmetic import ratio_is_less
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
    Traits,
    blank_traits,
    can_split,
    copy,
    fill,
    insert_falling,
    quotient,
    spend,
)
from subdiv.solvers.searches.float_simplex import LARGEST_EXACT, FloatProgram, blank_program
from subdiv.solvers.searches.floor_bounds import (
    CERTIFICATES,
    KIND,
    MARGIN,
    OVER,
    PART,
    SLOPE,
    STEP_BOTTOM,
    STEP_TOP,
    STRICT,
    TASK_LINES,
    TIMES,
    UNIT,
    WHOLE,
    Certificates,
    FloorNode,
    FloorState,
    Needs,
    divide_product,
    falls_short,
    has_too_few_goods,
    has_too_little_value,
    learn,
    solve_split,
)
from subdiv.solvers.searches.holdings import (
    add_up_utilities,
    deal_spare_goods,
    give_whole_goods,
    hand_out_leftovers,
    in_lowest_terms,
    lowest_of,
)
from subdiv.solvers.searches.transpositions import (
    Transpositions,
    blank_transpositions,
    find_slot,
    is_stored,
    store,
    with_split,
)

#: The options. RAISE finds the largest step at which slope times step is within reach. REACH meets
#: the task's floors, and DOMINATE also lifts somebody above hers. These three end UNSURE where a
#: tie or a cut needs more than int64. PROPOSE makes a close call of each placement that may do.
RAISE, REACH, DOMINATE, PROPOSE = range(4)

#: The stages. A caller who raises the task's floors sets AIM. Dead ends are remembered from before.
_PREPARE, AIM, _ENTER, _NEXT, _BACK = range(5)
#: With fewer placements than this, solving the relaxation costs more than it saves.
_FEW_PLACEMENTS = 1000
_MOST_DOUBTS = 40


class FloorWork(NamedTuple):
    state: FloorState
    traits: Traits
    node: FloorNode
    known: Certificates
    program: FloatProgram
    dead_ends: Transpositions
    options: np.ndarray  # [m + 1, n + 2] the places left to try, ended by FREE
    cursor: np.ndarray  # [m + 1]
    split: np.ndarray  # [m + 1] the bits of the split goods
    kind: np.ndarray  # [n] the first agent who is alike and has the same goal
    proposal: np.ndarray  # [m] a node's places, with the leftovers added
    listed: np.ndarray  # [m] its split goods
    columns: np.ndarray  # [n, s]
    trial: np.ndarray  # [n, s] ticks
    scratch: np.ndarray  # [4, n]
    urgency: np.ndarray  # [n] floats
    pressure: np.ndarray  # [m + 2, n] floats
    keys: np.ndarray  # [3, n + m + 1] floats


def blank_tasks(rows: int, agents: int) -> np.ndarray:
    return np.zeros((rows, TASK_LINES, agents), np.int64)


@slicing_kernel
def task_at(tasks: np.ndarray, row: int) -> np.ndarray:
    return tasks[row]


def blank_work(agents: int, goods: int, segments: int, zeros: Zeros) -> FloorWork:
    state, traits = zeros.record(FloorState), blank_traits(agents, goods, zeros)
    needs = Needs._make([*zeros.ints(6, agents), zeros.floats(agents)])
    return FloorWork(
        state,
        traits,
        FloorNode(state, traits, needs, zeros.ints(goods), zeros.ints(goods)),
        Certificates(*(zeros.ints(CERTIFICATES, size) for size in (agents, goods + 1, goods))),
        blank_program(agents + segments, agents * segments + 2, zeros),
        blank_transpositions(agents, zeros),
        zeros.ints(goods + 1, agents + 2),
        zeros.ints(goods + 1),
        zeros.ints(goods + 1),
        zeros.ints(agents),
        zeros.ints(goods),
        zeros.ints(goods),
        zeros.ints(agents, segments),
        zeros.ints(agents, segments),
        zeros.ints(4, agents),
        zeros.floats(agents),
        zeros.floats(goods + 2, agents),
        zeros.floats(3, agents + goods + 1),
    )


@kernel
def begin(goods: Valuations, task: np.ndarray, work: FloorWork, held: np.ndarray) -> None:
    state = work.state
    state.stage, state.doubts, state.turn, state.ticks = _PREPARE, 0, 0, 1
    if state.mode == RAISE:
        fill(work.proposal, FREE)
        give_whole_goods(goods, work.proposal, held, state.ticks)
        order, scale = work.traits.order[: state.valued_goods], task[TIMES : OVER + 1]
        hand_out_leftovers(goods, order, scale, held, state.ticks, work.scratch[0])
        lowest = lowest_of(scale, task[SLOPE], work.scratch[0])
        if lowest >= 0:
            task[STEP_TOP, 0], task[STEP_BOTTOM, 0] = work.scratch[0, lowest], task[SLOPE, lowest]
            _set_step(task, task[STEP_TOP, 0], task[STEP_BOTTOM, 0])


@kernel
def advance(goods: Valuations, task: np.ndarray, work: FloorWork, held: np.ndarray) -> int:
    state, option = work.state, work.state.mode
    order, scale = work.traits.order[: state.valued_goods], task[TIMES : OVER + 1]
    if option == RAISE and task[STEP_BOTTOM, 0] == 0:  # nobody has a slope
        return FOUND
    while True:
        if state.stage == _PREPARE:
            for agent in range(len(held) if option == DOMINATE else 0):
                task[STRICT, agent] = task[SLOPE, agent] = 1 if agent == state.turn else 0
            _prepare(goods, task, work)
        event = _find(goods, task, work)
        if event == PAUSED:
            return PAUSED
        if event == NONE and option == DOMINATE and state.turn + 1 < len(held):
            state.turn, state.stage = state.turn + 1, _PREPARE
        elif event != FOUND:
            if state.doubts > 0:
                return UNSURE
            if event == SPENT or option != RAISE:
                return event
            ticks = state.ticks
            deal_spare_goods(
                goods, order, scale, task[SLOPE], held, ticks, work.trial, work.scratch
            )
            state.ticks = in_lowest_terms(held, ticks)
            return FOUND
        elif option in (REACH, DOMINATE):
            if _meets_floors(goods, task, work, held):
                hand_out_leftovers(goods, order, scale, held, state.ticks, work.scratch[0])
                state.ticks = in_lowest_terms(held, state.ticks)
                return FOUND
            state.doubts += 1
        else:
            _add_leftovers(goods, task, work)
            if option == PROPOSE:
                return NEEDS_EXACT
            _raise_step(goods, task, work, held)
        if state.doubts > _MOST_DOUBTS:
            return UNSURE


@kernel
def _set_step(task: np.ndarray, top: Number, bottom: Number) -> None:
    task[UNIT, 0] = bottom
    for agent in range(task.shape[1]):
        task[WHOLE, agent], task[PART, agent] = divide_product(top, task[SLOPE, agent], bottom)


@inline_kernel
def _prepare(goods: Valuations, task: np.ndarray, work: FloorWork) -> None:
    """Weigh the agents as they bind when everyone can divide everything, and order the goods."""
    state, traits, node, terms = work.state, work.traits, work.node, work.scratch
    agents, placements, count = len(goods.value), 1, 0
    for good in range(len(node.place)):
        if traits.valuers[good] > 0:
            merged = traits.dividers[good] - 1 if traits.dividers[good] > 1 else 0
            placements = min(placements * (traits.valuers[good] - merged), _FEW_PLACEMENTS)
            work.listed[count], count = good, count + 1
    for agent in range(agents):
        first = 0
        while not _are_alike(task, traits, first, agent):
            first += 1
        work.kind[agent] = first
        terms[0, agent], terms[1, agent], terms[2, agent] = 0, task[SLOPE, agent], 1
        if state.mode == REACH:  # whose floors may be out of reach
            terms[0, agent] = task[WHOLE, agent] + 1
    weights, totals, determinant, largest = work.keys[0], work.keys[1], math.inf, 0.0
    fill(weights, 0.0)
    if placements == _FEW_PLACEMENTS:
        listed = work.listed[:count]
        determinant = solve_split(
            goods, task, node, work.program, listed, terms, work.columns, True
        )
        copy(weights[:agents], work.program.multipliers[:agents])
    for agent in range(agents):
        totals[agent] = quotient(goods.total[agent], 1 << traits.bits[agent])
        largest = max(largest, weights[agent] * totals[agent])
    for agent in range(agents):
        if largest == 0:
            weights[agent] = 1 / max(totals[agent], 1.0)
        urgency = weights[agent] * totals[agent] / (largest if largest > 0 else 1.0)
        work.urgency[agent] = 0.1 + int(urgency * 1e10 + 0.5) / 1e10  # so that equals stay equal
    importance = work.keys[2]
    for index in range(count):
        good = work.listed[index]
        importance[good] = 0.0
        for agent in range(agents):
            relative = traits.relative[agent, good]
            importance[good] = max(importance[good], work.urgency[agent] * relative)
        insert_falling(node.order, index, good, importance)
    state.learned, state.generation, state.stage = 0, state.generation + 1, AIM
    learn(goods, node, work.known, weights, determinant)


@inline_kernel
def _are_alike(task: np.ndarray, traits: Traits, one: int, other: int) -> bool:
    for line in range(KIND + 1):
        if task[line, one] != task[line, other]:
            return False
    return traits.twin[one] == traits.twin[other]


@inline_kernel
def _aim(goods: Valuations, task: np.ndarray, work: FloorWork) -> None:
    """Take over the task's floors, and start from the root."""
    needs = work.node.needs
    for agent in range(len(goods.value)):
        whole, part, strict = task[WHOLE, agent], task[PART, agent], task[STRICT, agent]
        enough, splits = whole + (1 if part > 0 or strict == 1 else 0), False
        for good in range(len(work.proposal)):
            splits = splits or can_split(goods, work.traits, agent, good)
        if not splits:
            whole, part, strict = enough, 0, 0
        needs.whole[agent], needs.part[agent], needs.strict[agent] = whole, part, strict
        needs.enough[agent], needs.owned[agent], work.pressure[0, agent] = enough, 0, 1.0
        needs.excess[agent] = float(enough - whole) - quotient(part, task[UNIT, 0])
    fill(work.node.place, FREE)
    work.state.depth, work.state.stage, work.split[0] = 0, _ENTER, 0


@kernel
def _find(goods: Valuations, task: np.ndarray, work: FloorWork) -> int:
    """Go on to the next node that may meet the floors. NONE proves that there is no more."""
    state, node, needs, memory = work.state, work.node, work.node.needs, work.dead_ends
    if state.stage == AIM:
        _aim(goods, task, work)
    while True:
        depth = state.depth
        if state.stage == _BACK:
            if depth == 0:
                return NONE
            good = node.order[depth - 1]
            if node.place[good] >= 0:
                needs.owned[node.place[good]] -= goods.value[node.place[good], good]
            node.place[good], state.depth, state.stage = FREE, depth - 1, _NEXT
        elif state.stage == _NEXT:
            good, place = node.order[depth], work.options[depth, work.cursor[depth]]
            if place == FREE:
                state.stage = _BACK
                if work.split[depth] >= 0:
                    store(memory, _line(work))
                continue
            if place >= 0:
                needs.owned[place] += goods.value[place, good]
            split = work.split[depth]
            work.split[depth + 1] = (
                with_split(work.traits, split, good) if place == SPLIT else split
            )
            work.cursor[depth] += 1
            node.place[good], state.depth, state.stage = place, depth + 1, _ENTER
        elif state.nodes_left <= 0:
            return SPENT
        elif state.nodes_to_pause <= 0:
            return PAUSED
        else:
            spend(state, goods.value.size)
            state.stage, state.exact_ticks, is_met = _BACK, 0, True
            for agent in range(len(needs.lack)):
                needs.lack[agent] = needs.enough[agent] - needs.owned[agent]
                is_met = is_met and needs.lack[agent] <= 0
            if is_met:
                return FOUND
            if _is_hopeless(goods, task, work):
                continue
            if depth < state.valued_goods:
                _list_options(goods, work)
            elif not _split_falls_short(goods, task, work):
                return FOUND


@kernel
def _line(work: FloorWork) -> int:
    depth, owned = work.state.depth, work.node.needs.owned
    return find_slot(work.dead_ends, work.state, work.split[depth], owned, work.kind)


@inline_kernel
def _is_hopeless(goods: Valuations, task: np.ndarray, work: FloorWork) -> bool:
    depth = work.state.depth
    for index in range(min(work.state.learned, CERTIFICATES)):
        if falls_short(work.node, work.known, index, task[UNIT, 0]):
            return True
    if has_too_few_goods(goods, work.node):
        return True
    if is_stored(work.dead_ends, _line(work)):
        return True
    copy(work.pressure[depth + 1], work.pressure[depth])
    return has_too_little_value(goods, work.node, work.pressure[depth + 1], work.keys)


@inline_kernel
def _list_options(goods: Valuations, work: FloorWork) -> None:
    """Where the next good could help, the most promising first."""
    needs, depth, agents = work.node.needs, work.state.depth, len(goods.value)
    good, options, appeal = work.node.order[depth], work.options[depth], work.keys[0]
    splitters = count = 0
    for agent in range(agents):
        splitters += 1 if needs.lack[agent] > 0 and goods.divisible[agent, good] else 0
    appeal[SPLIT] = -1.0
    for agent in range(agents):
        is_new = needs.lack[agent] > 0 and goods.value[agent, good] > 0
        for other in range(work.kind[agent], agent):  # of equals, trying one is enough
            if work.kind[other] == work.kind[agent] and needs.owned[other] == needs.owned[agent]:
                is_new = False
        if is_new:
            useful = min(goods.value[agent, good], needs.lack[agent])
            urge = work.urgency[agent] * quotient(useful, goods.total[agent])
            if splitters > 1 and goods.divisible[agent, good]:
                if appeal[SPLIT] < 0:
                    options[count], count = SPLIT, count + 1
                appeal[SPLIT] = max(appeal[SPLIT], urge * 1.3)
            else:
                options[count], appeal[agent], count = agent, urge, count + 1
    for index in range(count):
        insert_falling(options, index, options[index], appeal)
    if count == 0:
        options[0], count = DISCARDED, 1
    options[count], work.cursor[depth], work.state.stage = FREE, 0, _NEXT


@inline_kernel
def _split_falls_short(goods: Valuations, task: np.ndarray, work: FloorWork) -> bool:
    """Whether the split goods provably cannot cover what is lacking. That prunes later nodes too.

    First seek a margin for everyone. If it is 0, seek one only for those who must have one.
    """
    node, needs, terms, program = work.node, work.node.needs, work.scratch, work.program
    count = _list_split_goods(node.order[: work.state.valued_goods], node.place, work.listed)
    for attempt in range(2):
        lacking = sloped = last = 0
        for agent in range(len(needs.lack)):
            lacks = needs.lack[agent] > 0
            slope = goods.total[agent] if lacks and (attempt == 0 or needs.strict[agent]) else 0
            terms[0, agent], terms[1, agent] = needs.owned[agent] + slope, slope  # so from step -1
            terms[2, agent] = 1 if lacks else 0
            lacking, sloped = lacking + terms[2, agent], sloped + (1 if slope > 0 else 0)
            last = max(last, slope)
        if attempt == 1 and sloped in (0, lacking):
            break
        listed = work.listed[:count]
        determinant = solve_split(goods, task, node, program, listed, terms, work.columns, False)
        ticks = determinant / quotient(last, 1) if sloped == 1 else determinant
        work.state.exact_ticks = max(int(ticks + 0.5), 1) if ticks < LARGEST_EXACT else -1
        if program.point[1] > 1 + MARGIN:
            break
        index = learn(goods, node, work.known, program.multipliers, determinant)
        if falls_short(node, work.known, index, task[UNIT, 0]):
            return True
    return False


@kernel
def _list_split_goods(order: np.ndarray, place: np.ndarray, listed: np.ndarray) -> int:
    count = 0
    for good in order:
        if place[good] == SPLIT:
            listed[count], count = good, count + 1
    return count


@kernel
def _hold_point(
    goods: Valuations, work: FloorWork, place: np.ndarray, has_point: bool, ticks: Number
) -> None:
    """Round the program's point into `trial`, and leave the utilities in the first scratch line."""
    give_whole_goods(goods, place, work.trial, ticks)
    for segment in range(work.trial.shape[1] if has_point else 0):
        rest = ticks
        for agent in range(len(work.trial)):
            column = work.columns[agent, segment]
            if 0 < column < len(work.program.point):
                part = min(max(work.program.point[column], 0.0), 1.0)
                work.trial[agent, segment] = min(int(part * ticks + 0.5), rest)
                rest -= work.trial[agent, segment]
    add_up_utilities(goods, work.trial, work.scratch[0])


@inline_kernel
def _meets_floors(goods: Valuations, task: np.ndarray, work: FloorWork, held: np.ndarray) -> bool:
    """Whether the node's parts, on their exact grid or else on the finest, meet the floors."""
    unit, exact = task[UNIT, 0], work.state.exact_ticks
    finest = max(min(work.state.most_ticks, int(LARGEST_EXACT)) // unit, 1)
    for steps in (max(exact, 1) if exact < finest else finest, finest):
        _hold_point(goods, work, work.node.place, exact != 0, steps * unit)
        is_met = True
        for agent in range(len(held)):
            floor = (task[WHOLE, agent] * unit + task[PART, agent]) * steps + task[STRICT, agent]
            is_met = is_met and work.scratch[0, agent] >= floor
            copy(held[agent], work.trial[agent])
        if is_met:
            work.state.ticks = steps * unit
            return True
    return False


@inline_kernel
def _add_leftovers(goods: Valuations, task: np.ndarray, work: FloorWork) -> None:
    """Give unplaced goods to those who hold the goal back, and split what its owner can split."""
    node, place, owned = work.node, work.proposal, work.scratch[0]
    copy(owned, node.needs.owned)
    for good in range(len(place)):
        owner, least = node.place[good], math.inf
        for agent in range(len(owned) if owner < SPLIT else 0):
            if goods.value[agent, good] > 0 and task[SLOPE, agent] > 0:
                slope, part = task[SLOPE, agent], quotient(task[PART, agent], task[UNIT, 0])
                lead = quotient(owned[agent] - task[WHOLE, agent], slope) - part * quotient(
                    1, slope
                )
                if owner < SPLIT or lead < least - 1e-13 * abs(least):
                    owner, least = agent, lead
        if owner != node.place[good]:
            owned[owner] += goods.value[owner, good]
        if work.traits.dividers[good] > 1 and (owner < 0 or goods.divisible[owner, good]):
            owner = SPLIT
        place[good] = owner
    count = 0  # list the goods that the search placed first, as ties fall by this order
    for good in node.order[: work.state.depth]:
        if place[good] == SPLIT and node.place[good] >= SPLIT:
            work.listed[count], count = good, count + 1
    for good in range(len(place)):
        if place[good] == SPLIT and node.place[good] < SPLIT:
            work.listed[count], count = good, count + 1
    work.state.listed = count


@inline_kernel
def _raise_step(goods: Valuations, task: np.ndarray, work: FloorWork, held: np.ndarray) -> None:
    """Size the proposal's parts, and aim higher if that raises the step. Or else note a doubt."""
    state, terms, scale = work.state, work.scratch, task[TIMES : OVER + 1]
    has_parts, ticks, is_exact, steepest = state.listed > 0, 1, True, 1
    if has_parts:
        _hold_point(goods, work, work.proposal, False, ticks)
        for agent in range(len(held)):
            terms[1, agent], terms[2, agent] = task[SLOPE, agent], 1
            steepest = max(steepest, task[SLOPE, agent])
        listed = work.listed[: state.listed]
        size = solve_split(goods, task, work.node, work.program, listed, terms, work.columns, False)
        finest = max(min(state.most_ticks, int(LARGEST_EXACT), 2**61 // steepest), 1)
        is_exact = size < finest
        ticks = int(size + 0.5) if is_exact else finest
    _hold_point(goods, work, work.proposal, has_parts, ticks)
    lowest = lowest_of(scale, task[SLOPE], terms[0])
    top, bottom = terms[0, lowest], task[SLOPE, lowest] * ticks
    add_up_utilities(goods, held, terms[1])
    lowest = lowest_of(scale, task[SLOPE], terms[1])
    old_top, old_bottom = terms[1, lowest], task[SLOPE, lowest] * state.ticks
    if not ratio_is_less(old_top, old_bottom, top, bottom) or not (
        is_exact or quotient(top, bottom) > quotient(old_top, old_bottom) * (1 + MARGIN)
    ):
        state.doubts += 1
        return
    for agent in range(len(held)):
        copy(held[agent], work.trial[agent])
    # Exact fractions take over from the step before, if they have to.
    task[STEP_TOP, 0], task[STEP_BOTTOM, 0] = old_top, old_bottom
    _set_step(task, top, bottom)
    state.generation += 1 if state.doubts > 0 else 0  # a node in doubt is no dead end
    state.ticks, state.doubts, state.stage = ticks, 0, AIM
