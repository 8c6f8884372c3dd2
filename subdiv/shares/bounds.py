"""The bounds on a maximin share that need no tree search.

The problem is to partition the items (her indivisible goods) into n bundles with as high a level as
can be: the worth of the poorest bundle, once her divisible value has topped up the poorest ones. An
item's size is her value for it, and a bundle's load is the sum of its sizes.

The lower bound is the level of an actual partition, so it needs no proof.

- The LPT rule (longest processing time) makes one: each item, from the largest, joins the bundle
  with the least load.
- Local search improves it, by moving an item or swapping two. A step is made only if it brings the
  loads of two bundles closer together. That lowers no sum of the k least loads, for any k, and the
  level is the least over k of (that sum + divisible value) / k. So the level never falls.

The upper bound rests on one fact: any k bundles, even with all the divisible value, reach a level
of at most their average. Three arguments find k bundles that are poor in every partition.

1. Large items. At least n - j bundles hold none of the j largest items. That holds for any j, and
   the bound improves as long as the next largest item is at least the average of what is left.
2. Counting. Of b bundles, look at the q x b + r largest items, with r < b. The b - r bundles that
   hold the fewest of them hold at most q each on average: if not, one of them holds over q, so do
   the r others, and there are too many items. At best those b - r bundles hold the largest
   q x (b - r) items, and all that were not looked at.
3. Divisibility. Every load is a multiple of the unit, the greatest common divisor of the sizes. So
   the k bundles do best with loads that are as even as whole units allow.

Take 20 7 7 6 and three bundles. The average is 40/3. By 1, two bundles share at most 7 7 6, an
average of 10. By 2, with q = r = 1, one of the two holds at most one of these, so at most 7. The
LPT rule gives the loads 20, 13 and 7. The bounds meet, and the share is 7.

>>> import subdiv
>>> subdiv.maximin_share(subdiv.Instance([[20, 7, 7, 6]] * 3), 0, node_budget=0)
MaximinShare(lower=Fraction(7, 1), upper=Fraction(7, 1))
"""

from subdiv.kernels.decorators import Number, inline_kernel, kernel
from subdiv.shares.levels import Level, Vector, is_below
from subdiv.shares.workspace import State, Workspace

# An item is compared with at most this many smaller ones, which keeps a pass linear.
_MOST_SWAPS_TRIED = 256
# This many comparisons take about as long as one node of the tree search.
_COMPARISONS_PER_NODE = 4
_NO_ITEM = -1


@inline_kernel
def partition_greedily(state: State, work: Workspace) -> None:
    """Write the partition of the LPT rule to `partition` and `load`."""
    for bundle in range(state.bundles):
        work.load[bundle] = 0
        work.heap[bundle] = bundle
    for item in range(state.items):
        poorest = work.heap[0]
        work.partition[item] = poorest
        work.load[poorest] += work.size[item]
        _sift_down(work.heap, work.load)


@inline_kernel
def _sift_down(heap: Vector, load: Vector) -> None:
    """Restore the order of the heap, after the load of the bundle at its root has grown."""
    bundle = heap[0]
    parent = 0
    child = 1
    while child < len(heap):
        if child + 1 < len(heap) and load[heap[child + 1]] < load[heap[child]]:
            child += 1
        if load[heap[child]] >= load[bundle]:
            break
        heap[parent] = heap[child]
        parent = child
        child = 2 * child + 1
    heap[parent] = bundle


@kernel
def improve_partition(state: State, work: Workspace) -> tuple[bool, int]:
    """Make one pass of local search. Return whether anything changed, and the nodes used.

    Each item in turn moves to the poorest bundle, or is swapped with a smaller item of any bundle,
    whichever most raises the poorer of the two bundles involved.
    """
    size, partition, load = work.size, work.partition, work.load
    items = state.items
    poorest = _poorest_bundle(load)
    first_smaller = 0
    comparisons = items
    has_changed = False
    for item in range(items):
        while first_smaller < items and size[first_smaller] >= size[item]:
            first_smaller += 1
        giver = partition[item]
        lead = load[giver] - load[poorest]
        # The best step so far is the move.
        best_rise = max(0, min(size[item], lead - size[item]))
        taker = poorest
        swapped = _NO_ITEM
        for other in range(first_smaller, min(first_smaller + _MOST_SWAPS_TRIED, items)):
            comparisons += 1
            difference = size[item] - size[other]
            if difference >= lead:  # the giver would end no richer than the poorest is
                break
            rise = min(difference, load[giver] - load[partition[other]] - difference)
            if rise > best_rise:
                best_rise = rise
                taker = partition[other]
                swapped = other
        if best_rise > 0:
            _move(work, item, taker)
            if swapped != _NO_ITEM:
                _move(work, swapped, giver)
            if taker == poorest:
                poorest = _poorest_bundle(load)
                comparisons += len(load)
            has_changed = True
    return has_changed, comparisons // _COMPARISONS_PER_NODE + 1


@inline_kernel
def _move(work: Workspace, item: int, bundle: int) -> None:
    work.load[work.partition[item]] -= work.size[item]
    work.load[bundle] += work.size[item]
    work.partition[item] = bundle


@inline_kernel
def _poorest_bundle(load: Vector) -> int:
    poorest = 0
    for bundle in range(1, len(load)):
        if load[bundle] < load[poorest]:
            poorest = bundle
    return poorest


@kernel
def upper_bound(state: State, size: Vector, suffix_sum: Vector) -> Level:
    """Return a possible level that no partition exceeds, by the three arguments above."""
    divisible_value = state.divisible_value
    # 1. Large items.
    first = 0
    bundles = state.bundles
    while first < state.items and bundles > 1:
        if size[first] * bundles < suffix_sum[first] + divisible_value:
            break
        first += 1
        bundles -= 1
    # 2. Counting, on the items from `first` up to `end`. `each` is q, and `poor` is b - r. Keep the
    # number of bundles with the least average, and the most that they can hold.
    best_poor = bundles
    best_load = suffix_sum[first]
    each = 0
    poor = bundles
    for end in range(first + 1, state.items + 1):
        poor -= 1
        if poor == 0:
            each += 1
            poor = bundles
        load = suffix_sum[first] - suffix_sum[first + poor * each] + suffix_sum[end]
        if is_below((load + divisible_value, poor), (best_load + divisible_value, best_poor)):
            best_poor = poor
            best_load = load
    # 3. Divisibility.
    return _most_even_level(best_load, best_poor, state.unit, divisible_value)


@inline_kernel
def _most_even_level(total: Number, bundles: int, unit: Number, divisible_value: Number) -> Level:
    """Return the level of bundles whose loads add up to `total` and differ by a unit at most."""
    lower_load = total // (unit * bundles) * unit
    if divisible_value == 0:
        return lower_load, 1
    richer = (total - lower_load * bundles) // unit  # so many bundles hold one unit more
    poorer = bundles - richer
    if divisible_value <= poorer * unit:
        return lower_load * poorer + divisible_value, poorer
    return total + divisible_value, bundles
