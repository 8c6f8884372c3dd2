"""Baseline: the cut-and-choose protocol that Section 1 shows to fail."""

from enum import IntEnum

from subdiv.kernels.decorators import Number, kernel
from subdiv.kernels.division import Division, count_goods, give, give_slice, note, ticks, use_ticks

CUTTER, CHOOSER = 0, 1


class Branch(IntEnum):
    WHOLE_GOODS = 0
    CUT_GOODS = 1


@kernel
def naive_cut_and_choose(state: Division) -> Branch:
    """The cutter offers a maximin partition that splits all her divisible goods alike.

    The chooser takes the part that she prefers, and may be able to use neither. Costs O(m).
    """
    divisible_value = 0
    lead = 0  # of the first part over the second, in the goods that she cannot divide
    for good in range(count_goods(state)):
        value = state.value[CUTTER, good]
        if state.divisible[CUTTER, good]:
            divisible_value += value
        elif state.bundle_of[CUTTER, good] == 0:
            lead += value
        else:
            lead -= value
    # The parts are even if the first has (divisible_value - lead) / 2 of the divisible value.
    use_ticks(state, max(2 * divisible_value, 1))
    first_slice = min(max(divisible_value - lead, 0), ticks(state))
    note(state, CUTTER, "forms the two most even parts in her own eyes")
    owner_of_first = CHOOSER if _chooser_prefers_first(state, first_slice) else CUTTER
    for good in range(count_goods(state)):
        give_slice(state, owner_of_first, good, _in_first(state, good, first_slice))
        give(state, 1 - owner_of_first, good)
    note(state, CHOOSER, "chooses the part that she prefers")
    note(state, CUTTER, "takes the other part")
    return Branch.CUT_GOODS if 0 < first_slice < ticks(state) else Branch.WHOLE_GOODS


@kernel
def _in_first(state: Division, good: int, first_slice: Number) -> Number:
    """Return the ticks of each segment of the good that are in the first part."""
    if state.divisible[CUTTER, good]:
        return first_slice
    return ticks(state) if state.bundle_of[CUTTER, good] == 0 else 0


@kernel
def _chooser_prefers_first(state: Division, first_slice: Number) -> bool:
    lead = 0
    for good in range(count_goods(state)):
        amount = _in_first(state, good, first_slice)
        is_cut = 0 < amount < ticks(state)
        if state.divisible[CHOOSER, good] or not is_cut:  # or else it is useless in both parts
            lead += state.value[CHOOSER, good] * (2 * amount - ticks(state))
    return lead >= 0
