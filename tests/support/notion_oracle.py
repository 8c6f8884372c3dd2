"""The field's notions by brute force, in the words of their sources. It uses only the oracle.

"For some good" and "for any good" are spelled out here, where the product reads the best or the
least good. Only a whole good that an agent cannot divide may be removed or added.
"""

from fractions import Fraction
from functools import cached_property
from itertools import combinations, permutations, product

from tests.support import oracle


class View:
    """An allocation as one agent sees it."""

    def __init__(self, values, divisible, pieces, agent):
        self.values, self.pieces, self.agent = values[agent], pieces, agent
        self.goods = range(len(self.values))
        self.divisible = divisible[agent]

    # These are computed only when asked for, as most allocations fail on their first pair.

    @cached_property
    def worth(self):
        return [oracle.whole_value(value) for value in self.values]

    @cached_property
    def splits(self):
        return [self.divisible[g] and self.worth[g] > 0 for g in self.goods]

    @cached_property
    def own(self):
        return self.of(self.agent)

    @cached_property
    def total(self):
        return sum(self.worth, Fraction(0))

    def held_by(self, holder):
        return [g for g in self.goods if self.pieces[holder][g]]

    def piece(self, good, piece):
        return oracle.piece_value(self.values[good], self.splits[good], piece)

    def of(self, holder):
        return sum(
            (self.piece(g, self.pieces[holder][g]) for g in self.held_by(holder)), Fraction(0)
        )

    def removable(self, holder, zeros=False):
        whole = [g for g in self.held_by(holder) if oracle.length(self.pieces[holder][g]) == 1]
        return [self.worth[g] for g in whole if not self.splits[g] and (zeros or self.worth[g])]

    def addable(self):
        outside = [g for g in self.goods if not self.pieces[self.agent][g]]
        return [self.worth[g] for g in outside if not self.splits[g] and self.worth[g]]

    def sees_divisible(self, holder):
        return any(self.splits[g] and self.pieces[holder][g] for g in self.goods)

    def pair_share(self, other):
        joined = [self.pieces[self.agent][g] + self.pieces[other][g] for g in self.goods]
        worths = [self.piece(good, piece) for good, piece in enumerate(joined)]
        return oracle.maximin_share(worths, self.splits, 2)


def holds(name, values, divisible, pieces, alpha=1, k=2, weights=(), most=1, goods=None):
    agents = range(len(values))
    views = [View(values, divisible, pieces, agent) for agent in agents]
    w = [Fraction(weight) for weight in weights or [1] * len(agents)]
    alpha = Fraction(alpha)

    def sets_of(worths, size):
        return list(map(sum, combinations(worths, min(size, len(worths)))))

    def enough(me, worth, removed, quantifier):
        return quantifier(me.own >= alpha * (worth - less) for less in removed)

    def up_to(me, j, size, quantifier, zeros=False):
        return enough(me, me.of(j), sets_of(me.removable(j, zeros), size), quantifier)

    def added(me, quantifier):
        share = alpha * me.total / len(agents)
        return quantifier(me.own + more >= share for more in me.addable() or [0])

    def held(agent, among=None):
        return sum(
            bool(piece) for g, piece in enumerate(pieces[agent]) if among is None or g in among
        )

    def equitable(me, j, quantifier):
        return enough(me, views[j].own, views[j].removable(j) or [0], quantifier)

    def weighted(me, j, removed):
        return any(me.own / w[me.agent] >= alpha * (me.of(j) - less) / w[j] for less in removed)

    for_pairs = {
        "ef": lambda me, j: up_to(me, j, 0, all),
        "ef1": lambda me, j: up_to(me, j, 1, any),
        "ef1m": lambda me, j: up_to(me, j, 1, any),
        "efm": lambda me, j: up_to(me, j, 0 if me.sees_divisible(j) else 1, any),
        "efxm": lambda me, j: up_to(me, j, 0 if me.sees_divisible(j) else 1, all),
        "efx": lambda me, j: up_to(me, j, 1, all),
        "efx0": lambda me, j: up_to(me, j, 1, all, zeros=True),
        "efk": lambda me, j: up_to(me, j, k, any),
        "efkx": lambda me, j: up_to(me, j, k, all),
        "pmms": lambda me, j: me.own >= alpha * me.pair_share(j),
        "eq1": lambda me, j: equitable(me, j, any),
        "eqx": lambda me, j: equitable(me, j, all),
        "weighted_ef": lambda me, j: weighted(me, j, [0]),
        "weighted_ef1": lambda me, j: weighted(me, j, [0, *me.removable(j)]),
        "balanced": lambda me, j: abs(held(me.agent) - held(j)) <= 1,
    }
    for_agents = {
        "proportional": lambda me: me.own * len(agents) >= alpha * me.total,
        "prop1": lambda me: added(me, any),
        "propx": lambda me: added(me, all),
        "mms": lambda me: me.own >= alpha * oracle.maximin_share(me.values, me.splits, len(agents)),
        "weighted_proportional": lambda me: me.own >= alpha * me.total * w[me.agent] / sum(w),
        "cap": lambda me: held(me.agent, goods) <= most,
        "non_wasteful": lambda me: all(
            me.piece(g, piece) > 0 for g, piece in enumerate(pieces[me.agent]) if piece
        ),
    }
    if name in for_agents:
        return all(map(for_agents[name], views))
    return all(for_pairs[name](views[i], j) for i, j in permutations(agents, 2))


def whole_allocations(values, discards=0, hands_out_worthless=False):
    """The shares of every allocation of whole goods. A good that nobody values may be set aside."""
    agents, columns = range(len(values)), list(zip(*values, strict=True))
    worthless = [-1, *agents] if hands_out_worthless else [-1]
    for owners in product(*([*agents, None] if any(column) else worthless for column in columns)):
        if owners.count(None) <= discards:
            yield [[int(owner == agent) for owner in owners] for agent in agents]
