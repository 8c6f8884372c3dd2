"""The steps of the local search: trades between two agents, for as long as one helps.

An agent's ratio is her utility over her maximin share. Of two agents, call the one with the lower
ratio poor and the other rich. A trade has up to three parts, any of which may be left out:

- the poor agent takes all that the rich one holds of one item;
- she gives back all that she holds of one item;
- one more item, which both can divide, is cut anew so that their ratios come as close as they can.

Each pair makes the trade after which the lower of their two ratios is highest, if that is above the
poor agent's present ratio by some least rise. No other ratio changes, so the worst ratio of all
never falls, and the sorted list of ratios rises in lexicographic order. So trading ends, in a local
optimum. A budget on the trades compared ends it sooner on large instances.

Say that both value the goods at 6 4 4d, with shares of 7, and that the poor agent holds only the 4.
Taking the 4d whole would give the ratios 8/7 and 6/7. Cutting it gives her 3 of it, and both reach
1.

Two things save work. A pair that had no trade is not looked at again until one of the two has
traded with somebody else. And no cut is tried where even the higher of the two ratios is no better
than the best trade so far, since a cut raises one ratio only by lowering the other.
"""

from subdiv.kernels.decorators import inline_kernel, kernel
from subdiv.kernels.division import NOTHING
from subdiv.polish.solution import Solution, can_take, transfer

#: With more trades than this for one pair, a cut is tried only by itself, and not with each swap.
_MOST_COMBINATIONS = 2000


@kernel
def trade_until_stable(solution: Solution, least_rise: float, budget: int) -> int:
    """Trade until no pair has a trade left or the budget is spent. Return what is left of it."""
    agents = len(solution.ratio)
    has_traded = True
    while has_traded:
        has_traded = False
        for first in range(agents):
            for second in range(first + 1, agents):
                if budget > 0 and not solution.is_stable[first, second]:
                    is_made, compared = _make_best_trade(solution, first, second, least_rise)
                    budget -= compared
                    has_traded = has_traded or is_made
    return budget


@inline_kernel
def _make_best_trade(
    solution: Solution, poor: int, rich: int, least_rise: float
) -> tuple[bool, int]:
    """Make the best trade of a pair, given in either order. Return whether any, and the work."""
    if solution.ratio[rich] < solution.ratio[poor]:
        poor, rich = rich, poor
    takes, gives, cuts = _list_options(solution, poor, rich)
    cuts_with_swaps = takes * gives * cuts <= _MOST_COMBINATIONS
    work = solution.gain.shape[1] + takes * gives
    if cuts_with_swaps:
        work += takes * gives * cuts

    to_beat = solution.ratio[poor] + least_rise
    best_ratio = to_beat
    best_trade = (NOTHING, NOTHING, NOTHING, 0)
    for take_index in range(takes):
        taken = solution.to_take[take_index]
        poor_gains, rich_loses = _gain_and_loss(solution, poor, rich, taken)
        for give_index in range(gives):
            given = solution.to_give_back[give_index]
            rich_gains, poor_loses = _gain_and_loss(solution, rich, poor, given)
            poor_ratio = solution.ratio[poor] + poor_gains - poor_loses
            rich_ratio = solution.ratio[rich] + rich_gains - rich_loses
            if min(poor_ratio, rich_ratio) > best_ratio:
                best_ratio = min(poor_ratio, rich_ratio)
                best_trade = (taken, given, NOTHING, 0)
            may_cut = cuts_with_swaps or (taken == NOTHING and given == NOTHING)
            if max(poor_ratio, rich_ratio) > best_ratio and may_cut:
                for cut_index in range(cuts):
                    item = solution.to_cut[cut_index]
                    ratio, ticks = _best_cut(solution, item, poor, poor_ratio, rich, rich_ratio)
                    if ratio > best_ratio and item != taken and item != given:
                        best_ratio = ratio
                        best_trade = (taken, given, item, ticks)

    if best_ratio == to_beat:
        solution.is_stable[poor, rich] = solution.is_stable[rich, poor] = True
        return False, work
    _carry_out(solution, poor, rich, best_trade)
    return True, work


@inline_kernel
def _list_options(solution: Solution, poor: int, rich: int) -> tuple[int, int, int]:
    """Fill `to_take`, `to_give_back` and `to_cut` for a pair, and return their lengths."""
    solution.to_take[0] = NOTHING
    solution.to_give_back[0] = NOTHING
    takes = 1
    gives = 1
    cuts = 0
    for item in range(solution.gain.shape[1]):
        if solution.amount[poor, item] + solution.amount[rich, item] == 0:
            continue
        if can_take(solution, poor, rich, item):
            solution.to_take[takes] = item
            takes += 1
        if can_take(solution, rich, poor, item):
            solution.to_give_back[gives] = item
            gives += 1
        if solution.divisible[poor, item] and solution.divisible[rich, item]:
            solution.to_cut[cuts] = item
            cuts += 1
    return takes, gives, cuts


@inline_kernel
def _gain_and_loss(solution: Solution, taker: int, holder: int, item: int) -> tuple[float, float]:
    """Return how far the two ratios rise and fall if the holder's part of an item changes hands."""
    if item == NOTHING:
        return 0.0, 0.0
    amount = solution.amount[holder, item]
    return solution.gain[taker, item] * amount, solution.gain[holder, item] * amount


@inline_kernel
def _best_cut(
    solution: Solution, item: int, poor: int, poor_ratio: float, rich: int, rich_ratio: float
) -> tuple[float, int]:
    """Bring two ratios together by cutting an item anew.

    Return the lower of them afterwards, and the ticks that the poor agent gets. Those are negative
    if the rest of the trade has made her the richer.
    """
    rise = solution.gain[poor, item]
    fall = solution.gain[rich, item]
    to_equalise = (rich_ratio - poor_ratio) / (rise + fall)
    fewest = -float(solution.amount[poor, item])
    most = float(solution.amount[rich, item])
    ticks = int(min(max(to_equalise, fewest), most))
    return min(poor_ratio + rise * ticks, rich_ratio - fall * ticks), ticks


@inline_kernel
def _carry_out(solution: Solution, poor: int, rich: int, trade: tuple[int, int, int, int]) -> None:
    taken, given, cut_item, ticks = trade
    # Read this first: the two may hold parts of one item, and swap those.
    given_amount = 0 if given == NOTHING else solution.amount[poor, given]
    if taken != NOTHING:
        transfer(solution, poor, rich, taken, solution.amount[rich, taken])
    if given != NOTHING:
        transfer(solution, rich, poor, given, given_amount)
    if cut_item != NOTHING:
        transfer(solution, poor, rich, cut_item, ticks)
