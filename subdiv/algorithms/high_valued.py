"""Algorithm 1: serve agents from single goods that are worth enough by themselves.

A good is high-valued for an agent if what remains of it is worth beta times her share. Each such
agent claims the shortest piece from its left end that is worth so much to her, or all of it if she
cannot divide it. The shortest claim wins, and that agent leaves. The MMS algorithms start with
this.

In a sweep, a claim is rounded up to a whole tick, of Q in a segment. The claimer still reaches her
target. Another agent who can divide the good loses one tick more than in the paper, which is at
most n/Q of her share. For Q >= 3n her whole loss stays within one share, and Lemma 3.3 needs no
more.
"""

from enum import IntEnum

from subdiv.kernels.decorators import Number, kernel
from subdiv.kernels.division import (
    NOBODY,
    Division,
    Ratio,
    count_agents,
    count_goods,
    count_waiting,
    cut,
    evaluate,
    give_piece,
    give_rest_to_last_agent,
    is_whole,
    note,
    reaches,
    ticks,
)


class Served(IntEnum):
    """How far Algorithm 1 went. Each case may include those before it."""

    NO_ONE = 0
    ZERO_SHARE = 1
    WHOLE_GOOD = 2
    CUT_GOOD = 3


@kernel
def serve_high_valued(state: Division, beta: Ratio) -> Served:
    """Serve agents `beta` times their share, until no waiting agent values one good that much.

    By Lemma 3.3, each of the k agents left values the rest at k times her share or more. A sole
    agent left takes it all. Costs O(nm + n^2).
    """
    served = Served.NO_ONE
    waiting = count_waiting(state)
    for agent in range(count_agents(state)):
        if waiting > 1 and state.share[agent] == 0:
            state.waiting[agent] = False
            waiting -= 1
            served = Served.ZERO_SHARE
            note(state, agent, "has a maximin share of 0, which the empty piece meets")
    # Goods only shrink and agents only leave, so a good once passed never turns high-valued.
    for good in range(count_goods(state)):
        while waiting > 1:
            claimer, length = _shortest_claim(state, good, beta)
            if claimer == NOBODY:
                break
            was_whole = is_whole(state, good)
            give_piece(state, claimer, good, length)
            state.waiting[claimer] = False
            waiting -= 1
            if was_whole and evaluate(state, claimer, good) == 0:
                if served != Served.CUT_GOOD:
                    served = Served.WHOLE_GOOD
                note(state, claimer, "claims a whole high-valued good")
            else:
                served = Served.CUT_GOOD
                note(state, claimer, "claims the shortest piece of a high-valued good")
    if waiting == 1:
        give_rest_to_last_agent(state)
    return served


@kernel
def _shortest_claim(state: Division, good: int, beta: Ratio) -> tuple[int, Number]:
    """Return who has the shortest claim on the good, or NOBODY, and its length in ticks."""
    numerator, denominator = beta
    claimer = NOBODY
    shortest = 0
    for agent in range(count_agents(state)):
        if state.waiting[agent] and reaches(state, agent, evaluate(state, agent, good), beta):
            needed = numerator * state.share[agent] * ticks(state)
            length = cut(state, agent, good, needed, denominator * state.share_divisor[agent])
            if claimer == NOBODY or length < shortest:
                claimer = agent
                shortest = length
    return claimer, shortest
