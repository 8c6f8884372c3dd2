"""Decide whether some partition reaches a target level: bin covering, by bin completion.

The problem. An agent has items (her indivisible goods) of given sizes, and some divisible value.
Put the items into n bundles. A bundle whose load ends below the target has a shortfall, and one
that ends above has an excess. The target is reached if the shortfalls add up to at most the
divisible value, which then makes them up.

The method is bin completion: a depth-first tree search that fills one bundle completely before it
opens the next. The items that the earlier bundles have left are a bundle's pool. The bundle starts
with the largest of them, its leader: some bundle must hold that item, and the empty ones are all
alike. It then picks further items in falling order of size. The last bundle takes all that is left.

Bounds. Each cuts off only what has no solution.

B1. A bundle's shortfall is at most the divisible value that is left.
B2. Its excess is at most the slack: the pool and the divisible value that is left, less a target
    for each unfilled bundle. With more, the later bundles would not have enough. So the slack never
    falls below 0, and the last bundle needs no check.
B3. A bundle is given up if all the items that it may still pick would leave too large a shortfall.
B4. Loads are multiples of the unit, the greatest common divisor of the sizes. If the target is not
    one, each bundle has a shortfall or an excess of some least amount. The divisible value and the
    slack must pay for that in every unfilled bundle.
B5. Counting. With b unfilled bundles, look at the q x b + r largest items of the pool, with r < b.
    The b - r bundles that hold the fewest of them hold at most q x (b - r) together: if not, one of
    them holds over q, so do the r others, and there are too many. At best they hold the largest
    q x (b - r) items, all that were not looked at, and all the divisible value. If that is less
    than b - r targets, the pool fails.
B6. Memoisation. Whether a pool fails depends only on its sizes, the number of unfilled bundles and
    the divisible value left, and less of that cannot help. Failures are kept in a hash table. Keys
    stand for the sizes exactly, so a collision only forgets an entry.

Dominance rules. These cut off solutions too, but never all. Let a bundle exchange some of its items
(not the leader) with a later bundle, so that its load stays or moves towards the target, but not
past it. If it was above, it still has no shortfall, and the later bundle loses nothing. If it was
below, the later bundle loses just as much as this one saves in divisible value. Either way a
solution stays one. So if the pool has a solution, take one in which this bundle is nearest to the
target, and among those has the fewest items. No exchange improves it, so no rule skips it:

D1. A bundle that has reached the target picks nothing more. It could give such an item away.
D2. Of the items that would close the gap to the target, only the smallest is tried. A larger one
    could be swapped for it.
D3. Smaller items are tried in place of that one only if they end with less excess, or they could be
    swapped for it. If it meets the target exactly, nothing else is tried.
D4. If a picked item is smaller by d than an unused one, the shortfall must be under d. If it is
    larger by d than an unused one, and is not the leader, the excess must be under d. Otherwise
    the two could be swapped.
D5. A bundle does not end below the target while an unused item fits in its gap. It could take that.
D6. Of several items of equal size, only one is tried as the next pick, as all give the same loads.

Example. Take the sizes 7 6 4 4 3, two bundles, no divisible value and a target of 12. The slack is
0. The leader is 7, and leaves a gap of 5. The 6 would close it, with an excess of 1 (B2). After the
first 4, the 3 would close it with an excess of 2 (B2), and stopping leaves a shortfall of 1 (B1).
The second 4 is skipped (D6). The 3 cannot close the gap (B3), and the 7 alone falls short (B1). So
12 is refuted. With a divisible value of 1, the slack is 1 and 7 + 6 is allowed. That leaves
4 + 4 + 3 + 1 for the other bundle, so 12 is reached.

The search can pause at any node, so its path is a stack in the workspace: see `Picks` and `Pools`.
Each pick carries the most excess and shortfall with which its bundle may end. They start from B1
and B2, and D3 and D4 tighten them.
"""

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.shares.levels import Vector
from subdiv.shares.workspace import State, Workspace

#: How a call of `search_target` ends.
REACHED, REFUTED, PAUSED = range(3)

# What `Picks.next_position` holds before anything has been tried after a pick, and once all has.
_UNTRIED = -1
_EXHAUSTED = -2

# Copying this many items to the next pool takes about as long as one node.
_ITEMS_PER_NODE = 4
_LARGEST_KEY = 2**62


@inline_kernel
def start_target(state: State, work: Workspace) -> None:
    """Prepare a search for `state.target`, with an empty path and every item in the first pool."""
    pools = work.pools
    scale = state.target_divisor
    for item in range(state.items):
        pools.item[item] = item
        pools.size[item] = work.size[item] * scale
        pools.suffix_sum[item] = work.suffix_sum[item] * scale
    pools.size[state.items] = 0
    pools.suffix_sum[state.items] = 0
    pools.start[1] = state.items + 1
    pools.divisible_value[0] = state.divisible_value * scale
    state.target_remainder = state.target % (state.unit * scale)
    state.stamp += state.bundles  # which makes every entry in the table of failures stale
    state.bundle = 0
    state.depth = 0


@kernel
def search_target(state: State, work: Workspace, node_limit: int) -> tuple[int, int]:
    """Go on with the search for about `node_limit` nodes. Return the outcome and the nodes used.

    After each pick it tries, in this order: the item that closes the gap, each smaller item, and
    ending the bundle as it stands. Then it takes the pick back.
    """
    pools, picks = work.pools, work.picks
    bundle = state.bundle
    depth = state.depth
    if depth == 0:
        if not _open_bundle(state, work, 0, 0):
            return REFUTED, 1
        depth = 1
    outcome = PAUSED
    nodes = 0
    while nodes < node_limit:
        nodes += 1
        last = depth - 1  # the latest pick
        end = pools.start[bundle + 1] - 1  # the spare position at the end of this bundle's pool
        has_gap = picks.gap[last] > 0  # D1
        if picks.next_position[last] == _EXHAUSTED:
            depth -= 1
            if depth == pools.first_pick[bundle]:  # that was the leader, so the pool has failed
                if bundle == 0:
                    return REFUTED, nodes
                _remember_failure(state, work, bundle)
                bundle -= 1
        elif has_gap and picks.next_position[last] == _UNTRIED:
            if _pick_closing_item(work, last, end):
                depth += 1
        elif has_gap and _pick_smaller_item(work, bundle, last, end):
            depth += 1
        else:
            picks.next_position[last] = _EXHAUSTED
            if _may_end_bundle(work, last, end):
                nodes += (end - pools.start[bundle]) // _ITEMS_PER_NODE
                items_left = _make_next_pool(work, bundle, depth)
                # By B2 there is enough for the later bundles. They can share it out if it is all
                # divisible value, or if there is only one of them.
                if items_left == 0 or bundle == state.bundles - 2:
                    outcome = REACHED
                    break
                if _open_bundle(state, work, bundle + 1, depth):
                    bundle += 1
                    depth += 1
    state.bundle = bundle
    state.depth = depth
    return outcome, nodes


@inline_kernel
def record_partition(state: State, work: Workspace) -> None:
    """Copy the path of a search that has reached its target to `partition` and `load`."""
    pools = work.pools
    for item in range(state.items):
        work.partition[item] = state.bundles - 1
    bundle = state.bundle
    for pick in range(state.depth - 1, -1, -1):
        if pick < pools.first_pick[bundle]:
            bundle -= 1
        item = pools.item[work.picks.position[pick]]
        work.partition[item] = bundle
    for bundle in range(state.bundles):
        work.load[bundle] = 0
    for item in range(state.items):
        work.load[work.partition[item]] += work.size[item]


@inline_kernel
def _open_bundle(state: State, work: Workspace, bundle: int, depth: int) -> bool:
    """Pick the leader of a bundle, unless its pool is sure to fail. Return whether it did."""
    pools, picks = work.pools, work.picks
    start = pools.start[bundle]
    unfilled = state.bundles - bundle
    divisible_value = pools.divisible_value[bundle]
    slack = pools.suffix_sum[start] + divisible_value - unfilled * state.target
    if _fails_by_divisibility(state, unfilled, divisible_value, slack):
        return False
    if _fails_by_counting(state, work, bundle):
        return False
    work.failures.pool_key[bundle] = _pool_key(state, work, bundle)
    if _has_failed_before(state, work, bundle):
        return False
    pools.first_pick[bundle] = depth
    picks.position[depth] = start
    picks.gap[depth] = state.target - pools.size[start]
    picks.most_shortfall[depth] = divisible_value  # B1
    picks.most_excess[depth] = slack  # B2
    picks.next_position[depth] = _UNTRIED
    return True


@inline_kernel
def _fails_by_divisibility(
    state: State, unfilled: int, divisible_value: Number, slack: Number
) -> bool:
    """Apply B4: count how many bundles can end below the target, and how many above."""
    least_shortfall = state.target_remainder
    if least_shortfall == 0:
        return False
    least_excess = state.unit * state.target_divisor - least_shortfall
    return divisible_value // least_shortfall + slack // least_excess < unfilled


@inline_kernel
def _fails_by_counting(state: State, work: Workspace, bundle: int) -> bool:
    """Apply B5 to the items before each `end`. `each` is q, and `poor` is b - r.

    The first round, with no items, checks that the slack is not negative.
    """
    pools = work.pools
    start = pools.start[bundle]
    unfilled = state.bundles - bundle
    everything = pools.suffix_sum[start] + pools.divisible_value[bundle]
    each = 0
    poor = unfilled
    for end in range(start, pools.start[bundle + 1]):
        out_of_reach = pools.suffix_sum[start + poor * each] - pools.suffix_sum[end]
        if everything - out_of_reach < poor * state.target:
            return True
        poor -= 1
        if poor == 0:
            each += 1
            poor = unfilled
    return False


@inline_kernel
def _pick_closing_item(work: Workspace, last: int, end: int) -> bool:
    """Pick the smallest item that closes the gap (D2), if one may. Return whether it did.

    Either way, the items to try next after `last` are those that leave a gap.
    """
    picks, size = work.picks, work.pools.size
    gap = picks.gap[last]
    first_free = picks.position[last] + 1
    first_too_small = _first_below(size, first_free, end, gap)
    picks.next_position[last] = first_too_small
    if first_too_small == first_free:
        return False
    position = first_too_small - 1
    excess = size[position] - gap
    most_excess = picks.most_excess[last]
    picks.most_excess[last] = min(most_excess, excess - 1)  # D3
    if excess == 0:
        picks.next_position[last] = _EXHAUSTED  # D3
    if excess > most_excess:
        return False
    pick = last + 1
    picks.position[pick] = position
    picks.gap[pick] = -excess
    picks.most_excess[pick] = most_excess
    picks.next_position[pick] = _UNTRIED
    return True


@inline_kernel
def _pick_smaller_item(work: Workspace, bundle: int, last: int, end: int) -> bool:
    """Pick the next untried item that leaves a gap, if one may. Return whether it did."""
    picks, pools, size = work.picks, work.pools, work.pools.size
    previous = picks.position[last]
    position = picks.next_position[last]
    gap = picks.gap[last]
    most_excess = picks.most_excess[last]
    most_shortfall = picks.most_shortfall[last]
    while previous + 1 < position < end and size[position] == size[position - 1]:  # D6
        position += 1
    if position == end or gap - pools.suffix_sum[position] > most_shortfall:  # B3
        return False
    if position > previous + 1:
        # D4. The items in between stay unused. The last of them could replace the new pick, and the
        # first could replace the previous one.
        most_shortfall = min(most_shortfall, size[position - 1] - size[position] - 1)
        is_leader = last == pools.first_pick[bundle]
        if not is_leader and size[previous] > size[previous + 1]:
            most_excess = min(most_excess, size[previous] - size[previous + 1] - 1)
    picks.next_position[last] = position + 1
    pick = last + 1
    picks.position[pick] = position
    picks.gap[pick] = gap - size[position]
    picks.most_excess[pick] = most_excess
    picks.most_shortfall[pick] = most_shortfall
    picks.next_position[pick] = _UNTRIED
    return True


@inline_kernel
def _may_end_bundle(work: Workspace, last: int, end: int) -> bool:
    """Whether the bounds and rules let the bundle end with its latest pick."""
    picks = work.picks
    gap = picks.gap[last]
    if gap <= 0:
        return -gap <= picks.most_excess[last]
    smallest = end - 1
    smallest_would_fit = picks.position[last] != smallest and work.pools.size[smallest] <= gap  # D5
    return gap <= picks.most_shortfall[last] and not smallest_would_fit


@inline_kernel
def _make_next_pool(work: Workspace, bundle: int, depth: int) -> int:
    """Copy what a finished bundle has left to the next bundle's pool. Return how many items."""
    pools, picks = work.pools, work.picks
    start = pools.start[bundle]
    end = pools.start[bundle + 1] - 1
    items_left = (end - start) - (depth - pools.first_pick[bundle])
    # The new pool is filled from its end, so that the suffix sums add up on the way.
    new_position = pools.start[bundle + 1] + items_left
    pools.start[bundle + 2] = new_position + 1
    pools.size[new_position] = 0
    pools.suffix_sum[new_position] = 0
    suffix_sum = 0
    pick = depth - 1
    for position in range(end - 1, start, -1):  # the leader is at `start`
        if position == picks.position[pick]:
            pick -= 1
        else:
            new_position -= 1
            suffix_sum += pools.size[position]
            pools.item[new_position] = pools.item[position]
            pools.size[new_position] = pools.size[position]
            pools.suffix_sum[new_position] = suffix_sum
    shortfall = max(picks.gap[depth - 1], 0)
    pools.divisible_value[bundle + 1] = pools.divisible_value[bundle] - shortfall
    return items_left


@inline_kernel
def _first_below(size: Vector, low: int, high: int, limit: Number) -> int:
    """Find the first position from `low` whose size is under `limit`, or else return `high`."""
    while low < high:
        middle = (low + high) >> 1
        if size[middle] < limit:
            high = middle
        else:
            low = middle + 1
    return low


# The table of failures (B6).


@inline_kernel
def assign_item_codes(state: State, work: Workspace) -> None:
    """Give the items codes whose sum tells exactly how many of each size a pool holds.

    A key is a number in mixed radix, with a digit for each size. The sizes 7 6 4 4 3 get the codes
    12 6 2 2 1. Once keys would outgrow 62 bits, the larger items get no code.
    """
    first_coded = state.items
    code = 1
    while first_coded > 0:
        first_equal = first_coded - 1
        while first_equal > 0 and work.size[first_equal - 1] == work.size[first_equal]:
            first_equal -= 1
        radix = first_coded - first_equal + 1
        if code > _LARGEST_KEY // radix:
            break
        for item in range(first_equal, first_coded):
            work.failures.item_code[item] = code
        code *= radix
        first_coded = first_equal
    state.first_coded_item = first_coded


@inline_kernel
def _pool_key(state: State, work: Workspace, bundle: int) -> Number:
    """Return the key of a bundle's pool, or 0 if it has none or is not worth remembering."""
    pools = work.pools
    start = pools.start[bundle]
    # Only from the third bundle on can two paths lead to the same pool.
    if bundle < 2 or pools.item[start] < state.first_coded_item:
        return 0
    key = 0
    for position in range(start, pools.start[bundle + 1] - 1):
        key += work.failures.item_code[pools.item[position]]
    return key


@inline_kernel
def _has_failed_before(state: State, work: Workspace, bundle: int) -> bool:
    failures = work.failures
    key = failures.pool_key[bundle]
    if key == 0:
        return False
    slot = key % len(failures.key)
    is_same_pool = failures.key[slot] == key and failures.stamp[slot] == state.stamp + bundle
    return is_same_pool and failures.divisible_value[slot] >= work.pools.divisible_value[bundle]


@inline_kernel
def _remember_failure(state: State, work: Workspace, bundle: int) -> None:
    failures = work.failures
    key = failures.pool_key[bundle]
    if key > 0:
        slot = key % len(failures.key)
        failures.key[slot] = key
        failures.stamp[slot] = state.stamp + bundle
        failures.divisible_value[slot] = work.pools.divisible_value[bundle]
