"""Algorithm 5: EFXM and non-wasteful for two agents, discarding at most one good.

The first agent, the cutter, makes two bundles of whole goods that are EFX in her eyes: each good,
from her most valued, joins the bundle that is behind. The second agent chooses. If both want the
richer bundle and the cutter can divide a good in it, that good is cut or discarded.

The printed algorithm lets an indifferent chooser take either bundle. She must take the poorer: on
`1 2d / 1 1`, taking the richer breaks EFXM. The comment after that branch in the paper should
compare the cutter's values for the two bundles.

`label` says which of the paper's bundles P1 (richer) and P2 (poorer) holds each good.
"""

from enum import IntEnum

from subdiv.kernels.decorators import Number, kernel
from subdiv.kernels.division import (
    NOTHING,
    Division,
    count_goods,
    cut,
    evaluate_piece,
    give,
    give_piece,
    note,
    ticks,
    use_ticks_for_cut,
)

CUTTER, CHOOSER = 0, 1
RICHER, POORER, NEITHER = 0, 1, 2


class Branch(IntEnum):
    ENVY_FREE_PARTITION = 0
    ALL_INDIVISIBLE = 1
    COMMON_DIVISIBLE_GOOD = 2
    DISCARD_GOOD = 3
    DISCARD_PIECE = 4


@kernel
def efxm_charity(state: Division) -> Branch:
    """An EFXM and non-wasteful allocation (Theorem 4.5), in O(m) once the goods are ranked."""
    _partition_greedily(state)
    note(state, CUTTER, "forms two bundles of whole goods that are EFX in her eyes")
    if _lead(state, CUTTER) == 0 or _lead(state, CHOOSER) <= 0:
        # An indifferent chooser must leave the richer bundle, or the cutter may envy her.
        _hand_out(state, CHOOSER if _lead(state, CHOOSER) > 0 else CUTTER)
        return Branch.ENVY_FREE_PARTITION
    good = _good_to_cut(state)
    if good == NOTHING:
        _hand_out(state, CHOOSER)
        return Branch.ALL_INDIVISIBLE
    state.label[good] = NEITHER
    if state.divisible[CHOOSER, good]:
        _even_out(state, good)
        return Branch.COMMON_DIVISIBLE_GOOD
    if _lead(state, CHOOSER) >= 0:
        note(state, CUTTER, "discards a good of the richer bundle that only she can divide")
        _hand_out(state, CHOOSER)
        return Branch.DISCARD_GOOD
    shortfall = -_lead(state, CUTTER)
    use_ticks_for_cut(state, CUTTER, good, shortfall, 1)
    give_piece(state, CUTTER, good, cut(state, CUTTER, good, shortfall * ticks(state), 1))
    note(state, CUTTER, "keeps enough of a good to even out the bundles, and discards its rest")
    _hand_out(state, CUTTER)
    return Branch.DISCARD_PIECE


@kernel
def _partition_greedily(state: Division) -> None:
    """Each good, in the cutter's falling order, joins the bundle that is behind."""
    lead = 0
    for good in state.ranking[CUTTER]:
        if lead <= 0:
            state.label[good] = RICHER
            lead += state.value[CUTTER, good]
        else:
            state.label[good] = POORER
            lead -= state.value[CUTTER, good]
    # Swap the names if the wrong bundle ended ahead. What she does not value goes to the poorer.
    for good in range(count_goods(state)):
        if state.value[CUTTER, good] == 0:
            state.label[good] = POORER
        elif lead < 0:
            state.label[good] = POORER if state.label[good] == RICHER else RICHER


@kernel
def _lead(state: Division, agent: int) -> Number:
    """By how much she values the richer bundle above the poorer."""
    lead = 0
    for good in range(count_goods(state)):
        if state.label[good] == RICHER:
            lead += state.value[agent, good]
        elif state.label[good] == POORER:
            lead -= state.value[agent, good]
    return lead


@kernel
def _good_to_cut(state: Division) -> int:
    """A good of the richer bundle that both can divide, or else one that the cutter can."""
    found = NOTHING
    for good in range(count_goods(state)):
        if state.label[good] == RICHER and state.divisible[CUTTER, good]:
            if state.divisible[CHOOSER, good]:
                return good
            if found == NOTHING:
                found = good
    return found


@kernel
def _even_out(state: Division, good: int) -> None:
    """Split the good so that the cutter is indifferent, and let the chooser choose."""
    twice_the_piece = state.value[CUTTER, good] - _lead(state, CUTTER)
    use_ticks_for_cut(state, CUTTER, good, twice_the_piece, 2)
    length = cut(state, CUTTER, good, twice_the_piece * ticks(state), 2)
    note(state, CUTTER, "evens out the bundles by cutting a good that both can divide")
    piece = evaluate_piece(state, CHOOSER, good, length)
    other_piece = state.value[CHOOSER, good] * ticks(state) - piece
    owner = CHOOSER if _lead(state, CHOOSER) * ticks(state) + piece >= other_piece else CUTTER
    give_piece(state, owner, good, length)
    give(state, 1 - owner, good)
    _hand_out(state, owner)


@kernel
def _hand_out(state: Division, owner_of_richer: int) -> None:
    """Give out both bundles. A good worth nothing to its owner goes to the other agent."""
    for good in range(count_goods(state)):
        if state.label[good] != NEITHER:
            owner = owner_of_richer if state.label[good] == RICHER else 1 - owner_of_richer
            give(state, owner if state.value[owner, good] > 0 else 1 - owner, good)
    note(state, CHOOSER, "takes the bundle that she prefers, and any good that only she values")
    note(state, CUTTER, "takes the other bundle, and any good that only she values")
