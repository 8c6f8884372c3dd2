"""Why a node of the floor search cannot give every agent her floor.

A certificate is a weight for each agent, under which the goods left are worth less than what the
agents lack. Floats propose the weights, and integers check them, so certificates settle ties. The
other bounds are in floats, and prune only by a margin far above their rounding errors.
"""

import math
from typing import NamedTuple

import numpy as np

from subdiv.kernels.decorators import Number, compiled_as, inline_kernel, kernel
from subdiv.kernels.tables import Valuations
from subdiv.solvers.searches.common import (
    FREE,
    SPLIT,
    SearchState,
    Traits,
    can_split,
    fill,
    quotient,
)
from subdiv.solvers.searches.float_simplex import LARGEST_EXACT, FloatProgram, has_room, maximise

#: The lines of a task, each with an entry for each agent. Her floor is WHOLE + PART / UNIT, and she
#: needs more than that if STRICT. A goal rises in proportion to SLOPE. Twins may swap only if their
#: KIND is the same. TIMES and OVER give her standing, by which leftovers are handed out.
WHOLE, PART, STRICT, SLOPE, KIND, TIMES, OVER = range(7)
#: These lines have one entry. The step is STEP_TOP / STEP_BOTTOM.
UNIT, STEP_TOP, STEP_BOTTOM = range(7, 10)
TASK_LINES = 10

CERTIFICATES = 12
#: A float bound adds a term for each agent and good, each off by a few parts in 10**16.
MARGIN = 1e-9
_REWEIGHINGS = 3


class FloorState(SearchState):
    learned: int
    stage: int
    listed: int
    doubts: int
    turn: int
    exact_ticks: int


class Needs(NamedTuple):
    """The goal as the bounds see it. An agent who can split no good has her floor rounded up."""

    whole: np.ndarray
    part: np.ndarray
    strict: np.ndarray
    enough: np.ndarray  # the least whole number that satisfies her
    lack: np.ndarray  # at this node, up to `enough`
    owned: np.ndarray  # at this node, in whole goods
    excess: np.ndarray  # floats: `enough` less her floor


class Certificates(NamedTuple):
    weights: np.ndarray  # [certificate, n]
    from_depth: np.ndarray  # [certificate, m + 1] the most weighted value of the goods from there
    if_split: np.ndarray  # [certificate, m]


class FloorNode(NamedTuple):
    state: FloorState
    traits: Traits
    needs: Needs
    place: np.ndarray  # [m]
    order: np.ndarray  # [m] in which goods are placed


@kernel
def learn(
    goods: Valuations,
    node: FloorNode,
    known: Certificates,
    proposed: np.ndarray,
    determinant: float,
) -> int:
    """Keep a certificate with these weights, and return its number. The first one stays."""
    state, traits, agents = node.state, node.traits, len(goods.value)
    index = 0 if state.learned == 0 else 1 + (state.learned - 1) % (CERTIFICATES - 1)
    state.learned += 1
    weights, largest, bits = known.weights[index], 1e-100, 0
    for agent in range(agents):
        largest, bits = max(largest, proposed[agent]), max(bits, traits.bits[agent])
    most = min(float(state.most_ticks), LARGEST_EXACT)
    is_exact = bits == 0 and determinant * largest < most
    scale = determinant if is_exact else min(most, 2.0**36) / largest
    for agent in range(agents):
        weights[agent] = int(proposed[agent] * scale + 0.5) << bits - traits.bits[agent]
    known.from_depth[index, state.valued_goods] = 0
    for depth in range(state.valued_goods - 1, -1, -1):
        good, split = node.order[depth], 0
        for segment in range(goods.first_segment[good], goods.first_segment[good + 1]):
            best = 0
            for agent in range(agents):
                best = max(best, weights[agent] * goods.segment_value[agent, segment])
            split += best
        known.if_split[index, good] = split
        for agent in range(agents):
            split = max(split, weights[agent] * goods.value[agent, good])
        known.from_depth[index, depth] = known.from_depth[index, depth + 1] + split
    return index


@kernel
def falls_short(node: FloorNode, known: Certificates, index: int, unit: Number) -> bool:
    """Whether this certificate shows, exactly, that the goods cannot cover the needs."""
    needs, weights, depth = node.needs, known.weights[index], node.state.depth
    spare, weight = known.from_depth[index, depth], 0
    for good in node.order[:depth]:
        spare += known.if_split[index, good] if node.place[good] == SPLIT else 0
    for agent in range(len(weights)):
        if needs.lack[agent] > 0:
            spare -= weights[agent] * (needs.whole[agent] - needs.owned[agent])
            weight += weights[agent]
    if spare < 0 or spare >= weight:
        return spare < 0
    rest, is_strict = 0, False
    for agent in range(len(weights)):
        if needs.lack[agent] > 0 and weights[agent] > 0:
            whole, part = divide_product(weights[agent], needs.part[agent], unit)
            spare, rest = spare - whole - (rest + part) // unit, (rest + part) % unit
            is_strict = is_strict or needs.strict[agent] == 1
    return spare < 0 or (spare == 0 and (rest > 0 or is_strict))


def _divide_product_by_bits(one: int, other: int, divisor: int) -> tuple[int, int]:
    if max(one, other) < 2**31:
        return one * other // divisor, one * other % divisor
    times, left, whole, rest = one // divisor, one % divisor, 0, 0
    for bit in range(62, -1, -1):
        whole, rest = 2 * whole, 2 * rest
        if rest >= divisor:
            whole, rest = whole + 1, rest - divisor
        if other >> bit & 1:
            whole, rest = whole + times, rest + left
        if rest >= divisor:
            whole, rest = whole + 1, rest - divisor
    return whole, rest


@compiled_as(_divide_product_by_bits)
def divide_product(one: Number, other: Number, divisor: Number) -> tuple[Number, Number]:
    """`divmod` of a product that need not fit int64. The divisor and the quotient fit 62 bits."""
    return divmod(int(one) * int(other), int(divisor))


@inline_kernel
def has_too_few_goods(goods: Valuations, node: FloorNode) -> bool:
    """Whether the goods run out even if each agent is served from her favourites."""
    needs, place, spare = node.needs, node.place, MARGIN
    has_cakes = goods.segment_value.size > goods.value.size
    for good in node.order[: node.state.valued_goods]:
        spare += 1.0 if place[good] in (FREE, SPLIT) else 0.0
    for agent in range(len(goods.value)):
        lack, count, last, splits = needs.lack[agent], 0.0, 1, False
        if lack <= 0:
            continue
        for good in goods.ranking[agent]:
            is_hers_to_split = can_split(goods, node.traits, agent, good)
            if place[good] == FREE or (place[good] == SPLIT and is_hers_to_split):
                splits = splits or is_hers_to_split
                if lack > 0:
                    last = goods.value[agent, good]
                    lack, count = lack - last, count + 1
        if lack > 0:
            return True
        if splits:  # a sliver of a cake may hold nearly all its value, so it counts for nothing
            unused = quotient(-lack, last) + needs.excess[agent] * quotient(1, last)
            count = 0.0 if has_cakes else count - unused
        spare -= count
    return spare < 0


@inline_kernel
def has_too_little_value(
    goods: Valuations, node: FloorNode, pressure: np.ndarray, scratch: np.ndarray
) -> bool:
    """Weigh the goods as parts of what each agent lacks, no good counting for more than all.

    Each round raises the `pressure` of those who got too little, and the children start from it.
    """
    needs, traits, agents = node.needs, node.traits, len(goods.value)
    inverse, due, got = scratch[0], scratch[1], scratch[2]
    for agent in range(agents):
        inverse[agent] = due[agent] = 0.0
        if needs.lack[agent] > 0:
            inverse[agent] = quotient(goods.total[agent], needs.lack[agent])
            due[agent] = 1 - needs.excess[agent] * quotient(1, needs.lack[agent])
            if inverse[agent] > 1e100:
                return False
    for _ in range(_REWEIGHINGS):
        spare = 0.0
        for agent in range(agents):
            got[agent], spare = 0.0, spare + pressure[agent] * (MARGIN - due[agent])
        for good in node.order[: node.state.valued_goods]:
            is_free = node.place[good] == FREE
            if not is_free and node.place[good] != SPLIT:
                continue
            best, taker, capped, steepest, splitter = 0.0, 0, 0.0, 0.0, 0
            for agent in range(agents):
                part = traits.relative[agent, good] * inverse[agent]
                worth = pressure[agent] * min(part, 1.0)
                if is_free and worth > best:
                    best, taker = worth, agent
                if can_split(goods, traits, agent, good):
                    capped += worth
                    if pressure[agent] * part > steepest:
                        steepest, splitter = pressure[agent] * part, agent
            if goods.first_segment[good + 1] - goods.first_segment[good] == 1:
                capped = min(capped, steepest)
            if capped > best:
                best, taker = capped, splitter
            spare, got[taker] = spare + best, got[taker] + best / pressure[taker]
        if spare < 0:
            return True
        for agent in range(agents):
            if needs.lack[agent] > 0:
                factor = 1 + 0.15 * max(due[agent] - got[agent], -1.0)
                pressure[agent] = min(max(pressure[agent] * factor, 1e-3), 1e3)
    return False


@kernel
def solve_split(
    goods: Valuations,
    task: np.ndarray,
    node: FloorNode,
    program: FloatProgram,
    listed: np.ndarray,
    terms: np.ndarray,
    columns: np.ndarray,
    is_relaxed: bool,
) -> float:
    """Split the listed goods so as to raise the task's floors furthest. Returns the determinant.

    The three lines of `terms` say what each agent has already, her slope, and whether she takes
    part. If relaxed, everyone can divide every good. `columns` gets the column of each part.
    """
    agents, lines = len(goods.value), program.lines
    rows, width = agents, 2
    for agent in range(agents):
        fill(columns[agent], 0)
        for good in listed:
            start, stop = goods.first_segment[good], goods.first_segment[good + 1]
            stop = start + 1 if is_relaxed else stop
            rows += stop - start if agent == 0 else 0
            can_use = goods.value[agent, good] > 0 if is_relaxed else goods.divisible[agent, good]
            for segment in range(start, stop if can_use and terms[2, agent] > 0 else start):
                columns[agent, segment], width = width, width + 1
    if not has_room(program, rows, width):
        fill(program.point, -1.0)
        fill(program.multipliers, 0.0)
        return math.inf
    for row in range(rows):
        fill(lines[row][:width], 0.0)
    for agent in range(agents):
        shrink, row = 1 << node.traits.bits[agent], agents
        part = quotient(task[PART, agent], task[UNIT, 0]) * quotient(1, shrink)
        lines[agent, 0] = quotient(terms[0, agent] - task[WHOLE, agent], shrink) - part
        lines[agent, 1] = quotient(terms[1, agent], shrink)
        for good in listed:
            start, stop = goods.first_segment[good], goods.first_segment[good + 1]
            for segment in range(start, start + 1 if is_relaxed else stop):
                worth = (
                    goods.value[agent, good] if is_relaxed else goods.segment_value[agent, segment]
                )
                if columns[agent, segment] > 0:
                    lines[agent, columns[agent, segment]] = -quotient(worth, shrink)
                    lines[row, columns[agent, segment]] = 1.0
                lines[row, 0], row = 1.0, row + 1
    return maximise(program, rows, width, node.state)
